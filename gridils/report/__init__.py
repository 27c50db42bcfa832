"""What people see: result objects, figures, summaries and saved reports."""
