"""The sizes past which input is refused, so that no input can make a reader hold more than a little."""

MAX_RECORD_BYTES = 4 * 2**20  # one line of text, or one record with quoted line breaks
MAX_CAPACITY = 2**40  # of a vertex or a pair
MAX_ID_BYTES = 65_536  # one id, in UTF-8
MAX_NESTING = 64  # levels of objects through which a JSON field is looked for
MAX_TIME_BYTES = 128  # a date as text, other than ISO 8601; and --time-format
MAX_OUTLINED_MEMBERS = 1000  # of a JSON document's outermost object, from which its layout is judged
MAX_REPEATED_BYTES = 256  # of a value that a record repeats for each element of its list,
MAX_FREE_REPEATS = 64  # if that has more elements than this
MAX_COLUMNS = 20_000  # of delimited text
MAX_MATRIX_COLUMNS = 2**20  # of a matrix, one row of which is held whole
MAX_NPY_HEADER_BYTES = 2**16  # of an .npy file
MAX_XZ_BYTES = 2**28  # of memory that an xz file may ask for; `xz -9` asks for 65 MiB
MAX_WORKBOOK_BYTES = 2**30  # of an .xlsx file once unpacked, and of its sheet as text
MAX_WORKBOOK_RATIO = 100  # of its unpacked size to its stored size
MAX_SHEET_ROWS = 2**20  # Excel's own limit
MAX_SHEET_CELLS = 2**25  # counting the empty ones before a row's last
SHOWN_CHARACTERS = 60  # of a value that a message quotes
