"""A deployment's part in set points and retained values: across a download, and without one."""
