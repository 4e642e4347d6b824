"""Problem files and data files, turned into the protobuf messages."""
