"""The options, by topic. Each is declared once: its keyword, flag, variable, type, check and help.

A keyword sets the field of the same name in a request, which holds the defaults. The flag takes the first
type listed. None always stands for the default. Rules that involve several options are in `requests`.
"""
