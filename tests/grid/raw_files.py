"""Writes small RAW files. Its layouts are typed out here, and share nothing with the reader's."""

BEFORE_31 = """bus load generator branch transformer area dc vsc switched correction multi section
zone transfer owner facts"""
SINCE_31 = """bus load shunt generator branch switch transformer area dc vsc correction multi
section zone transfer owner facts switched gne motor substation"""


def bus(number, kind=1, kv=20, vm=1.0, va=0.0, limits="1.1,0.9"):
    return lambda v: (
        f"{number},'N{number}',{kv},{kind},0,0,1,1,{vm},{va},1"
        if v == 30
        else f"{number},'N{number}',{kv},{kind},1,1,1,{vm},{va}" + f",{limits},1.2,0.8" * (v >= 33)
    )


def load(at, mw, mvar=0, rest="0,0,0,0", status=1):
    return f"{at},'1 ',{status},1,1,{mw},{mvar},{rest}"


def generator(at, mw, most=400, least=0, vs=1.0, status=1):
    return lambda v: (
        f"{at},'1 ',{mw},0,100,-100,{vs},0,{'0,' * (v >= 35)}100,0,1,0,0,1,{status},100,"
        f"{most},{least}"
    )


def line(start, end, r=0.01, x=0.1, mva=0, status=1, b=0):
    def text(v):
        ratings = f"'A, B',{mva}" + ",0" * 11 if v >= 34 else f"{mva},0,0"
        return f"{start},{end},'1 ',{r},{x},{b},{ratings},0,0,0,0,{status}"

    return text


def winding(ratio=1.0, kv=0, deg=0, mva=0, table=0):
    return lambda v: (
        f"{ratio},{kv},{deg},{mva}{',0' * (11 if v >= 34 else 2)},0,0,"
        f"{'0,' * (v >= 35)}1.1,0.9,1.1,0.9,33,{table},0,0"
    )


def transformer(buses, impedances, *windings, codes="1,1,1", magnetising="0,0", status=1):
    ends = ",".join(map(str, [*buses, 0][:3]))
    head = f"{ends},'1 ',{codes},{magnetising},2,'T',{status},1,1.0"
    return lambda v: "\n".join([head, impedances, *(one(v) for one in windings)])


def switched_shunt(at, mvar):
    heads = {30: "0,1.05,0.95,0", 31: "0,1.05,0.95,0", 35: "'1',0,0,1,1.05,0.95,0,0"}
    return lambda v: (
        f"{at},{heads.get(v, '0,0,1,1.05,0.95,0')},100,'',{mvar},{'1,' * (v == 35)}1,3.0"
    )


def raw(version=33, **sections):
    order = (BEFORE_31 if version == 30 else SINCE_31).split()
    lacking = {"switch": 34, "gne": 32, "motor": 33, "substation": 34}
    order = [name for name in order if version >= lacking.get(name, 0)]
    assert set(order) >= sections.keys()
    head = "0, 100.0 / PSS/E-30.3" if version == 30 else f"0, 100.0, {version}, 0, 0, 50.0"
    lines = [head, "A title, with 'quotes'", ""]
    if version >= 34:
        lines = ["@!IC,SBASE,REV", *lines, "GENERAL, THRSHZ=0.0001", "0"]
    for name in order:
        lines += [one(version) if callable(one) else one for one in sections.get(name, ())] + ["0"]
    return "\n".join([*lines, "Q", ""])


FEEDER = {
    "bus": [bus(1, 3), bus(2), bus(3)],
    "load": [load(2, 2, 0.5), load(3, 3, 1)],
    "generator": [generator(1, 5, 50)],
    "branch": [line(1, 2, 0.2, 0.3), line(2, 3, 0.3, 0.4)],
}
GRID = {
    "bus": [bus(1, 3, 220), bus(2, 1, 220)],
    "load": [load(2, 150)],
    "generator": [generator(1, 150)],
    "branch": [line(1, 2, mva=100)],
}


def with_more(sections, **more):
    return sections | {name: [*sections.get(name, ()), *records] for name, records in more.items()}
