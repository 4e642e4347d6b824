"""Protobuf to frozen dataclasses (`read_*`) and back (`write_*`, which fill a message in place).

Readers refuse what is wrong with a message as such. The model checks what is wrong with its meaning.
"""
