"""Files in and out: graphs, tables, problems, results and model files."""
