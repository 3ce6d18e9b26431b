"""One reader per file format. Each returns the file as it stands, as a `RawMesh`."""
