"""Whether a file's name tells the truth about what it will hold.

Only the extensions of known formats are refused. Any other ending, as in "run.2" or "table.tmp", promises nothing.
"""

from pathlib import Path
from typing import Literal, TypeAlias

Content: TypeAlias = Literal["CSV", "HTML", "a folder"]

_EXTENSIONS = {
    "CSV": "csv",
    "HTML": "html htm",
    "plain text": "txt text",
    "a PDF": "pdf",
    "JSON": "json jsonl ndjson",
    "tab-separated text": "tsv tab",
    "a workbook": "xlsx xls xlsm xlsb xltx ods fods numbers",
    "a document": "docx doc docm odt rtf pages epub pptx ppt odp xps",
    "a picture": "png svg svgz jpg jpeg gif bmp tif tiff webp avif heic eps ps emf wmf",
    "a compressed file": "gz bz2 xz zst lz4 lzma zip 7z rar tar tgz",
    "another kind of text": "md markdown rmd qmd rst tex xml xhtml mht mhtml yaml yml toml ipynb",
    "another program's data": "parquet pq feather arrow orc avro h5 hdf5 hdf nc npy npz pkl pickle mat rds rda rdata "
    "sav zsav por dta sas7bdat xpt jmp db sqlite sqlite3 dbf mdb accdb",
}
_FORMATS = {extension: name for name, extensions in _EXTENSIONS.items() for extension in extensions.split()}

_OTHER_WAYS = {
    ("HTML", "a PDF"): "For a PDF, open that page in a browser and print it",
    ("HTML", "a picture"): "For the plots alone, use plot() (--plot)",
    ("CSV", "a workbook"): "A spreadsheet program can open that file",
    ("CSV", "JSON"): "For JSON, use --json or, in Python, to_dict()",
}


def misnamed(path: Path, content: Content) -> str | None:
    """What is wrong with the name and what would be right, to follow the name in a sentence. None if it will do."""
    promised = _FORMATS.get(path.suffix[1:].lower())
    if promised is None or promised == content or (content, promised) == ("CSV", "plain text"):
        return None
    if content == "a folder":
        return f"is named as {promised}, but would be a folder of tables and figures. Leave out the {path.suffix}"
    problem = f"is named as {promised}, but would hold {content}. End the name in .{content.lower()}"
    return f"{problem}. {_OTHER_WAYS[content, promised]}" if (content, promised) in _OTHER_WAYS else problem
