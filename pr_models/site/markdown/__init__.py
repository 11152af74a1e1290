"""The Markdown files from which a site is built, and putting links into them."""
