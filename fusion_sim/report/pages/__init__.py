"""The pages: sentences, tables and figures for each kind of result."""
