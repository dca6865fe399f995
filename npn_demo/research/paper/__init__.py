"""`npn-demo evaluate --paper`: the paper's tables, measured again, and further ones that test its claims."""

from .runner import Chart, Paired, Row, Table, run_study
from .tables import paper_tables

__all__ = ["Chart", "Paired", "Row", "Table", "paper_tables", "run_study"]
