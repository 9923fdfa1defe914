"""The type of a shock, by its compressivity: the number of characteristics that come in, less n."""


def kind_of(compressivity: int) -> str:
    if compressivity < 1:
        return "undercompressive"
    return "lax" if compressivity == 1 else "overcompressive"
