"""Tables for papers: their digits, and the one typesetter of LaTeX, Markdown and plain text."""
