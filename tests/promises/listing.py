"""Lists of promises. Each line has a name, a colon, and the facts that hold for that name."""


def listed(path):
    lines = (line.partition(":") for line in path.read_text(encoding="utf-8").splitlines())
    return {name: set(facts.split()) for name, _, facts in lines}


def beyond(these, those):
    """What the first has and the second lacks."""
    return {
        name: facts - those.get(name, set())
        for name, facts in these.items()
        if name not in those or not facts <= those[name]
    }


def add_to(path, new):
    """Nothing is ever taken out of a list."""
    old = listed(path)
    merged = {name: old.get(name, set()) | new.get(name, set()) for name in old | new}
    rows = (" ".join([f"{name}:", *sorted(merged[name])]) + "\n" for name in sorted(merged))
    path.write_text("".join(rows), encoding="utf-8", newline="\n")
