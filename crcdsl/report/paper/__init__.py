"""paper.docx: what a journal asks for, written from what ran."""
