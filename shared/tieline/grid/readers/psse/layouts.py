"""The order of a RAW file's sections, and of the fields on each line, in each version.

A line's fields are listed as far as the last one that is used. "-" is one that is not.
"""

import re

_OWNERS = "- " * 8
# What the comments between sections call them. The first pattern that fits counts.
_LABELS = {
    "sub": r"SUBSTATION",
    "bus": r"BUS",
    "load": r"LOAD",
    "fixshunt": r"FIXED",
    "generator": r"GEN",
    "acline": r"(NON.?TRANSFORMER )?BRANCH",
    "sysswd": r"(SYSTEM )?SWITCHING",
    "impcor": r"(TRANSFORMER )?IMP",
    "transformer": r"TRANSFORMER",
    "area": r"AREA",
    "twotermdc": r"(TWO|2).?TERMINAL",
    "vscdc": r"VSC|VOLTAGE.SOURCE",
    "ntermdc": r"MULTI.?TERMINAL",
    "msline": r"MULTI.?SECTION",
    "zone": r"ZONE",
    "iatrans": r"INTER.?AREA",
    "owner": r"OWNER",
    "facts": r"FACTS",
    "swshunt": r"SWITCHED",
    "gne": r"GNE",
    "indmach": r"INDUCTION",
}


def labelled(comment: str, word: str) -> str | None:
    """The section that follows "BEGIN" or "END OF" in a comment."""
    _, found, label = comment.upper().partition(f"{word} ")
    fitting = (name for name, pattern in _LABELS.items() if re.match(pattern, label.strip()))
    return next(fitting, None) if found else None


def section_order(version: int) -> list[str]:
    if version == 30:
        names = (
            "bus load generator acline transformer area twotermdc vscdc swshunt impcor ntermdc "
            "msline zone iatrans owner facts"
        )
    else:
        names = (
            f"bus load fixshunt generator acline {'sysswd' if version >= 34 else ''} transformer "
            "area twotermdc vscdc impcor ntermdc msline zone iatrans owner facts swshunt "
            "gne indmach sub"
        )
    return names.split()


def line_layouts(version: int) -> dict[str, list[str]]:
    """The first line of each section's records, and the further lines of those that have more."""
    since_34, since_35 = version >= 34, version >= 35
    other_ratings, node = "- " * (9 if since_34 else 0), "-" if since_35 else ""
    lines = {
        "caseid": "ic sbase rev xfrrat nxfrat",
        "bus": "ibus name baskv ide area - - vm va nvhi nvlo",
        "load": "ibus loadid stat area - pl ql ip iq yp yq - - - dgenp dgenq dgenm",
        "fixshunt": "ibus shntid stat gl bl",
        "generator": f"ibus machid pg qg qt qb vs ireg {node} - - - - - - stat - pt pb",
        "acline": (
            f"ibus jbus ckt rpu xpu bpu {'name' if since_34 else ''} rate1 rate2 rate3 "
            f"{other_ratings} "
            "gi bi gj bj stat"
        ),
        "sysswd": f"ibus jbus ckt xpu rate1 rate2 rate3 {other_ratings} stat - - - name",
        "transformer": f"ibus jbus kbus ckt cw cz cm mag1 mag2 - name stat {_OWNERS} - zcod",
        "impedances": "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1",
        "twotermdc": "name mdc rdc setvl vschd - rcomp",
        "rectifier": "ipr nbr - - rcr",
        "inverter": "ipi nbi - - rci",
        "vscdc": "name mdc rdc",
        "ntermdc": "name nconv ndcbs ndcln mdc vconv - vconvn",
        "ntermdcconv": "ib nbrdg - - rc - - - - - - - setvl",
        "ntermdcbus": "idc ib - - - idc2",
        "ntermdclink": "idc jdc - - rdc" if version > 30 else "idc jdc - rdc",
        "facts": "name ibus jbus mode pdes - - - - - - - - - - - set1 set2",
        "swshunt": {
            30: "ibus - - - - - - binit",
            31: "ibus - - - - - - binit",
            35: "ibus shntid - - stat - - - - - - binit",
        }.get(version, "ibus - - stat - - - - - binit"),
        "indmach": "ibus imid stat - - - - - - - mbase - pcode pset - - - - - - xa xm - x1",
        "sub": "isub name",
        "subnode": "inode name ibus stat",
        "subswd": "inode jnode - name - stat",
    }
    if version == 30:
        lines["bus"] = "ibus name baskv ide gl bl area - vm va"
    for k in "123":
        lines[f"winding{k}"] = (
            f"windv{k} nomv{k} ang{k} wdg{k}rate1 wdg{k}rate2 wdg{k}rate3 "
            f"{other_ratings} - - {node} - - - - - tab{k}"
        )
        lines[f"converter{k}"] = (
            f"ibus{k} type{k} - dcset{k} - aloss{k} bloss{k} minloss{k} smax{k}"
        )
    return {name: fields.split() for name, fields in lines.items()}
