"""The result folder: a matching, its certificate and a summary. docs/results.md describes the formats."""

from pipeline.results.certificate import Certificate, read_certificate, read_held
from pipeline.results.folder import check_writable, write_result
from pipeline.results.layout import SUMMARY
from pipeline.results.matching_reader import StoredMatching, read_matching
from pipeline.results.matching_writer import matching_table
from pipeline.results.summary import read_summary, summary_dict

__all__ = [
    "SUMMARY",
    "Certificate",
    "StoredMatching",
    "check_writable",
    "matching_table",
    "read_certificate",
    "read_held",
    "read_matching",
    "read_summary",
    "summary_dict",
    "write_result",
]
