"""A built site as a folder of HTML files: reading it, and patching links into it."""
