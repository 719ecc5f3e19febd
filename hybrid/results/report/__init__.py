"""The report: one HTML page for any study, which needs no network."""
