"""The methods of Ahn and Guha, "Linear Programming in the Semi-streaming Model". Start at `driver`."""
