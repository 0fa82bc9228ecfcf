"""The five segmenters, one method per file."""
