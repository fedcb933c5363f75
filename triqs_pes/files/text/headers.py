"""What the lines above a table say: the names of its columns, β and the statistic."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from ...numerics.problem.axes import Domain
from ..source import Stated

LONGEST_LINE, MOST_LINES = 1_000_000, 100_000  # enough to name each entry of the largest matrix
AXIS_NAMES: dict[Domain | None, str] = {
    "frequency": r"(i[_*]?)?(w|omega|om|ω|nu|ν|v(?=_?[nm]))_?[nm]?|freq\w*|matsubara\w*",
    "time": r"(tau|τ)(_?[ijk]|s|bin|/(beta|β))?|t|(imag\w*)?time",
    "legendre": r"l|ell|ℓ|order|legendre\w*",
    None: r"x|mesh|grid|points",
}
COUNTER = re.compile(r"n|m|i|no?\.|idx|index|row")
ORBITAL = re.compile(r"(i_?)?(orb(ital)?|flavou?r|band|spin|site|block)(_?index)?")
_END = r"(?=$|[^a-z]|(?:g|gf|s|sig|sigma|chi|delta)(?:$|[^a-z]))"  # so that "residual" is no real part
PART = re.compile(rf"^(?:(?i:(real|re|ℜ)|(imaginary|imag|im|ℑ))){_END}|[._ ](?i:(real|re)|(imag|im))$")
ERROR = re.compile(
    r"^(?:(?i:errors?|err|stderr|stddev|stdev|std|uncertainty)(?![a-z])|(?i:err)(?=re|im)|±|\+/?-"
    r"|(?:d|δ|Δ|σ_?|(?i:sigma_|delta_?))(?=(?i:re|im))|[dδ](?=[GSΣχ]|g$|chi|sig))"
    r"|(?:[._ ]|(?<=[A-Z])|(?<=[Rr]e)|(?<=[Ii]m))(?i:errors?|err|stderr|std)$"
)
FUNCTION = re.compile(r"(g|gf|green\w*|sig|sigma|σ|chi|χ|delta|δ|value|data|mean)(tau|l|iw)?(?![a-z])")
ARGUMENT = re.compile(r"[(\[]\s*(?:i\s*[_*]?)?(?:w|omega|ω|nu|ν|tau|τ|t|l)_?[nm]?\s*[)\]]", re.IGNORECASE)
UNIT = re.compile(r"\s*[(\[]\s*(?:1/)?(?:m?eV|Ha|hartree|Ry|K|a\.?u\.?)(?:\^?-1)?\s*[)\]]", re.IGNORECASE)
NUMBERED = re.compile(r"(?i:col(?:umn)?\.?\s*)?(?:[(\[](\d+)[)\]][:.]?|(\d+)\s*[:.)=])\s*(?=\D)")
BETA_SETTING = re.compile(
    r"(?<![\w/*])(?:beta|β)\"?\s*[=:,;\s]\s*\"?(\d+(?:[.,]\d+)?(?:[eEdD][+-]?\d+)?)", re.IGNORECASE
)
STATISTIC_SETTING = re.compile(r"statistics?\s*[=:]\s*(fermion|boson)", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    """`role` is a word of --columns, "counter" for row numbers, or "value" for Re, Im or an error."""

    role: str
    label: str = ""  # The name of the function, such as "G12" in "ReG12".
    domain: Domain | None = None
    is_fraction: bool = False  # of the column τ/β


def read_header(lines: tuple[str, ...], width: int) -> tuple[list[Column], Stated]:
    """The columns, if the header names them all, and what it says of β and the statistic."""
    texts = [line[:LONGEST_LINE].strip().lstrip("#%!/ \t").strip() for line in lines[-MOST_LINES:]]
    whole = "\n".join(texts)
    betas = {float(re.sub("[dD]", "e", text.replace(",", "."))) for text in BETA_SETTING.findall(whole)}
    beta = betas.pop() if len(betas) == 1 else 0.0
    statistic = match[1].lower() if (match := STATISTIC_SETTING.search(whole)) else None
    names = next((names for names in _candidates(texts, width) if _names_columns(names, width)), [])
    stated = Stated(beta=beta if 0 < beta < float("inf") else None, statistic=statistic)
    return list(map(read_name, names)), stated


def read_name(name: str) -> Column:
    name = UNIT.sub("", name).strip(" \t\"'$").replace("\\", "")
    if name.isupper() and len(name) > 1:
        name = name.lower()
    plain = re.sub(r"[\s{}]", "", name.lower())
    for domain, pattern in AXIS_NAMES.items():
        if re.fullmatch(pattern, plain):
            return Column("x", domain=domain, is_fraction="/" in plain)
    if COUNTER.fullmatch(plain):
        return Column("counter")
    if ORBITAL.fullmatch(plain):
        return Column("orbital")
    name, is_error = ERROR.subn("", ARGUMENT.sub("", name).strip(), count=1)
    name = _unwrap(name)
    if part := PART.search(name):
        role = "re" if part[1] or part[3] else "im"
        label = re.sub(r"^(?i:part)\b", "", _unwrap(name[: part.start()] + name[part.end() :]))
        return Column(f"err_{role}" if is_error else role, label.strip())
    if is_error:
        return Column("err", name)
    return Column("value" if FUNCTION.match(name.lower()) else "skip", name)


def _unwrap(text: str) -> str:
    text = text.strip(" _.:")
    return text[1:-1].strip() if text[:1] + text[-1:] in ("()", "[]", "{}") else text


def _names_columns(names: list[str], width: int) -> bool:
    """Whether these words name the columns, rather than being a title that happens to have as many."""
    roles = [read_name(name).role for name in names] if len(names) == width else []
    if "x" not in roles and "counter" not in roles:
        return {"re", "im"} <= set(roles)
    return roles[0] in ("x", "counter", "orbital") or bool({"re", "im", "value"} & set(roles))


def _candidates(texts: list[str], width: int) -> Iterator[list[str]]:
    """Every way to divide the header into names, the likeliest first."""
    numbered = {int(m[1] or m[2]): text[m.end() :] for text in texts if (m := NUMBERED.match(text))}
    if len(numbered) == width:
        yield [numbered[number] for number in sorted(numbered)]
    for text in reversed(texts):
        text = UNIT.sub("", re.sub(r"^(?i:columns?|format)\s*[:=]", "", text)).strip()
        if NUMBERED.match(text):
            text = re.sub(rf"(?<!\S){NUMBERED.pattern}", "\t", text)
        for divider in (r"\t", ";", ",", r"\|", r"\s\s+", r"\s+"):
            names = _split(text, divider)
            yield names
        yield _join_parts(names)


def _split(text: str, divider: str) -> list[str]:
    """Split at each divider that stands outside of brackets and quotes."""
    shielded = re.sub(r'"[^"]*"|[(\[{][^()\[\]{}]*[)\]}]', lambda match: "_" * len(match[0]), text)
    edges = [0, *(edge for match in re.finditer(divider, shielded) for edge in match.span()), len(text)]
    names = (text[start:end].strip(' \t",;') for start, end in zip(edges[::2], edges[1::2], strict=True))
    return [name for name in names if name]


def _join_parts(words: list[str]) -> list[str]:
    """Join the words of names such as "Re G" and "err Im G", which a split at blanks has parted."""
    names: list[str] = []
    for word in words:
        last, this = read_name(names[-1] if names else "x"), read_name(word)
        is_open = not last.label and last.role.startswith(("re", "im", "err"))
        if is_open and (this.role in ("value", "skip") or (last.role == "err" and this.role in ("re", "im"))):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names
