"""The words of historians and spreadsheets: column names, statuses, summaries and units."""

import re


def _any_of(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


def squashed(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


# These match squashed names.
TIME_NAME = _any_of(
    r"(utc|local|sample|log|event|record|source|unix|epoch)?"
    r"(date|time|datetime|dateandtime|(date)?timestamp|tstamp|ts|epoch|datum|zeit|uhrzeit|datumzeit"
    r"|datumuhrzeit|zeitstempel|tijd|tijdstip|fecha|hora|fechahora|heure|dateheure|horodatage"
    r"|waktu|tanggal|时间|日期|日時|время|дата)(utc|gmt|local|ms)?\d*"
)
TAG_NAME = _any_of(
    r"(tag|point|sensor|signal|item|channel|variable|instrument|parameter|meter)(name|id)?"
    r"|name|pipoint|messstelle|metric"
)
VALUE_NAME = _any_of(r"(tag|sensor|measured|numeric)?value|val|reading|(mess)?wert|valeur|valor")
UNIT_NAME = _any_of(r"(eng|engineering)?units?|uom|eu|einheit|unité|unidad|eenheid")

# These match whole cells.
SUMMARY = _any_of(
    r"((grand|sub|daily|shift|weekly|monthly|overall)[ -]?)?"
    r"(totals?|sum|average|avg|mean|median|min(imum)?|max(imum)?|count|summary|variance|range"
    r"|st(d|andard)?\.? ?dev(iation)?|std|summe|gesamt|mittelwert|moyenne|somme|totaal|gemiddelde"
    r"|promedio|合计|平均|итого)\.?:?( \(.*\)| (for|of) .*)?"
)
STATUS = _any_of(
    r"[-–—?*#._ ]+|#[\w¡¿][\w/]*[!?]?|[-+]?(nan|inf|infinity|∞|1\.#(inf|ind|qnan)\d*)|n[/.]?[ad]\.?"
    r"|<na>|nat|null|\\n|none|nil|missing|(bad|uncertain)([ _:-]?[a-z][a-z _:-]*)?|invalid"
    r"|(error|err|fault|alarm|status|code)[ :#_-]*(0x[0-9a-f]+|\d+)?|\[-\d+\] [a-z].*"
    r"|no (data|sample|result|value|good data)|(i/o )?timeout|(comm|calc) fail(ed)?|fail(ed|ure)?"
    r"|shutdown|scan off|pt created|configure|not connect(ed)?|offline|intf shut|arc off-line"
    r"|(over|under) ?range|out of serv(ice)?|questionable|suspect|stale|doubtful"
)
SWITCH = {
    **dict.fromkeys(["true", "on", "yes", "running", "run", "open", "opened", "active"], 1.0),
    **dict.fromkeys(["false", "off", "no", "stopped", "stop", "closed", "inactive"], 0.0),
    **dict.fromkeys(["wahr", "ein", "vrai", "verdadero", "waar", "aan"], 1.0),
    **dict.fromkeys(["falsch", "aus", "faux", "falso", "onwaar", "uit"], 0.0),
}

_UNIT_WORD = _any_of(
    r"[kmµμncdhg]?(g|m|l|s|pa|bar|w|wh|j|v|a|va|var|hz|mol|cal|n)|k|c|f|t|h|d|hr|min|sec|day|yr"
    r"|(deg|degrees?)[cfkr]?|celsius|fahrenheit|kelvin|(psi|[mk]?bar|[km]pa)[agd]?|atm|torr"
    r"|(mm|in|m)(hg|h2o|wc)|[k]?lbs?|lbmol|ton(ne)?s?|ft|gal|gpm|lpm|bbl|bpd|tph|tpd|[ns]m|cfm"
    r"|(mm|m|k)?scf[mhd]?|(mm|k)?btu|rpm|pp[mb][vw]?|pct|percent|wt|vol|ph|cp|cst|ntu|rh|kgf"
    r"|lit(er|re)s?|hours?|minutes?|seconds?|days|frac(tion)?|utc|gmt"
)


def is_unit(text: str) -> bool:
    """Whether the text is built from the symbols of common units."""
    if len(text) > 30 or not re.fullmatch(r"[\w\s%‰°º℃℉/^*·.()-]+", text):
        return False
    symbols = re.findall(r"(?i)[a-z]*h2o|[^\W\d_²³º]+", text)
    if not symbols:
        return text == "-" or bool(re.fullmatch("[%‰°º℃℉]", text))
    # T1 and FT2 are tags, m3 is a unit.
    rest = re.sub(
        r"(?i:h2o)|(?<=[m^*])[23]|(?<=[a-z^])-[1-3]|(?<=ft)[23]|(?<=[MT])[23](?=/)|^1(?=/)|(?<=/M)[23]",
        "",
        text,
    )
    return not re.search("[0-9]", rest) and all(_UNIT_WORD.fullmatch(symbol) for symbol in symbols)
