"""What a result warns of."""


def kinds(result):
    return [warning.kind for warning in result.warnings]


def said(result, kind):
    return " ".join(warning.message for warning in result.warnings if warning.kind == kind)
