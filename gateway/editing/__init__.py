"""The ladder editor's side of the gateway: drafts, a folder in their place, and the work on either."""
