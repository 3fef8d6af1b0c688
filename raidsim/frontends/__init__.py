"""Other ways into an array: a FUSE mount, an fsspec filesystem and an S3 server."""
