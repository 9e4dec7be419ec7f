"""What is read and what is shown: files of problems and solutions, the log, tables and plots."""
