"""What a result is handed over as: tables, a report and code."""
