"""From model text to machine code: parser, expression graph, derivatives, code generation, cache."""
