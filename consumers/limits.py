"""The sizes past which input is refused, so that no input can make a reader hold more than a little."""

MAX_RECORD_BYTES = 4 * 2**20  # one line of text, or one record with quoted line breaks
MAX_ID_BYTES = 65_536  # one id, in UTF-8
MAX_NESTING = 64  # levels of objects through which a JSON field is looked for
MAX_COLUMNS = 20_000  # of delimited text
MAX_XZ_BYTES = 2**28  # of memory that an xz file may ask for; `xz -9` asks for 65 MiB
SHOWN_CHARACTERS = 60  # of a value that a message quotes
