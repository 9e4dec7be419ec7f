"""The log, the progress line, tables and plots. They are fed by events; algorithms never print."""
