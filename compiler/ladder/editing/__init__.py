"""A text project as a document to edit, and back. What was not edited is written back byte for byte."""
