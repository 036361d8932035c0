"""The words by which columns and cells are known, in the languages that plants export in."""

import re
import unicodedata
from functools import lru_cache


def _set(text: str) -> frozenset[str]:
    return frozenset(map(key, text.split()))


def fold(text: str) -> str:
    """Without letter case and accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))


def key(text: str) -> str:
    """Only the letters and digits."""
    return re.sub(r"[\W_]+", "", fold(text))


@lru_cache(4096)
def tokens(name: str) -> tuple[str, ...]:
    """The words of a name such as `SourceTime_ms`."""
    return tuple(re.findall(r"[^\W\d_]+|\d+", fold(re.sub("(?<=[a-z])(?=[A-Z])", " ", name))))


def bare(name: str) -> str:
    """The key of a name without its remark, as in `Value (raw)`."""
    return key(re.sub(r"[(\[].*", "", name)) or key(name)


_TIME = _set(
    "time date datetime timestamp tstamp stamp ts t dt epoch unix unixtime utc gmt timestring "
    "zeit datum uhrzeit zeitstempel zeitpunkt heure horodatage temps fecha hora tiempo data ora "
    "tijd tid dato aika czas cas tarih saat время дата 時刻 時間 日時 日付 时间 日期 时间戳 "
    "시간 날짜 일시 elapsed xvalue"
)
_BESIDE_TIME = _set(
    "and of in local lokal source server sample log record event string excel serial ole iso "
    "s sec secs second seconds ms millis milliseconds us ns min minutes h hours rel relative "
    "cet cest mez mesz d m y dd mm yy yyyy tt jj jjjj hh ss"
)
#: Columns that hold a part of the time, by their role.
PARTS = {
    "year": _set("year yyyy yr yy jahr annee ano anno 年"),
    "month": _set("month mo mon monat mois mes mese 月"),
    "day": _set("day dd dy tag jour dia giorno 日"),
    "hour": _set("hour hours hh hr stunde heure hora 時 时"),
    "minute": _set("minute minutes min mn mi minuto 分"),
    "second": _set("second seconds sec ss sekunde seconde segundo 秒"),
    "millisecond": _set("ms msec msecs millitm milli millis millisec millisecond milliseconds"),
    "microsecond": _set("us μs usec micros microsecond microseconds"),
}
#: The column that names the signal in a long file. Earlier words count for more.
NAMES = tuple(
    map(
        key,
        "path tagpath tagname tag varname field entityid itemid item pointname point signal "  # noqa: SIM905
        "signalname variable variablename variablenname metric metricname parameter channel "
        "channelname name series key topic nodeid datapoint messstelle kanal sensor sensorname "
        "measurement tagid tagindex pointid sensorid signalid channelid address "
        "タグ タグ名 变量名 位号 тег".split(),
    )
)
#: Columns that say whose signals a row holds.
OWNERS = _set(
    "device deviceid devicename host hostname station stationid asset assetid machineid "
    "sensor sensorid meterid loggerid tag tagname tagpath"
)
VALUES = _set(
    "value values val valuey varvalue tagvalue tagval itemvalue pointvalue datavalue "
    "realvalue reading wert messwert valeur valor valore waarde wartosc hodnota значение "
    "値 值 数值 값"
)
#: A long file may have a column for each type. Of those that a row fills, the first counts.
TYPED_VALUES = (
    *("valueinteger", "valueboolean", "valuetext", "intvalue", "floatvalue", "doublevalue"),
    *("numericvalue", "boolvalue", "booleanvalue", "value", "vvalue", "stringvalue", "textvalue"),
)
#: Beside a column of names, these hold the value where no other does.
STATES = _set("state data result pv v mean avg average")
#: Earlier words count for more.
QUALITIES = (
    *("opcquality", "qualitydetail", "quality", "qualitycode", "tagquality", "dataquality"),
    *("dataintegrity", "qualitat", "qualite", "calidad", "qualita", "qual", "validity", "valid"),
    *("isgood", "good", "statuscode"),
)
VALIDITIES = _set("validity valid isgood good")
#: These name a quality only if their cells look like one.
STATUSES = _set("status sts stat q flag flags")
COUNTERS = _set(
    "no nr num number record recno recordno recordnumber row rowid rownumber index idx id "
    "entryid ndx seq seqno sequence scan sample unnamed0 indexlevel0 lfdnr 番号 序号"
)
#: Columns of a long file that tell no signal from another.
REMARKS = _set(
    "unit units uom eu engunits engineeringunits unitofmeasurement einheit unite unidad "
    "description desc descriptor beschreibung comment comments kommentar note notes remark "
    "annotation annotations message marker type datatype valuetype friendlyname label state "
    "status flag flags user operator batch lot order shift checksum questionable substituted "
    "annotated attributes id uuid datevalue"
)
TOTALS = _set(
    "total totals subtotal sum summe gesamt min minimum max maximum avg average mean mittel "
    "mittelwert median count anzahl std stddev moyenne somme promedio 合計 平均 最大 最小 合计"
)

TRUTHS = dict.fromkeys(_set("true wahr vrai verdadero vero waar истина"), 1)
TRUTHS |= dict.fromkeys(_set("false falsch faux falso onwaar ложь"), 0)
#: No text signal says these.
_NO_VALUE = re.compile(
    r"bad(input|data|value|quality|total|status|narg|pv)?|iotimeout|nan|null|nodata|"
    r"nogooddata.*|\d*nogooddata.*|comm(s|unication)?fail(ure)?|ptcreated|scanoff|intfshut|"
    r"calcfailed|calcoff|arcoffline|outofserv|unavailable|undefined|nosample|noresult|"
    r"tagnotfound|1qnan|1ind|1inf|inf|infinity|accessdenied"
)
_STATUS_CODE = re.compile(r"Bad_?[A-Z]\w+|Bad ?[(\[:].*|#[A-Z/0-9]{2,8}[!?]|#N/A|#NV|#{3,}")
#: These may be a text, but do not make a text signal of a column.
_PERHAPS_NO_VALUE = _set(
    "na nv none nil nat unknown invalid missing err timeout notconnect notconnected configure "
    "shutdown overrange underrange over under burnout overflow underflow outofrange ungültig"
)
#: Among numbers these are no text, however many they are.
_FAULT = re.compile(r"err|fail|fault|fehl|stor|time.?out|lost|off.?line|range|over|under|^[<>]")
#: Beside one of these, "Bad" is a verdict.
VERDICTS = _set("good ok pass gut")
UNIT = re.compile(
    r"%|‰|°[CF]?|℃|℉|deg ?[CF]?|[CFK]|%?r[Hh]|%RH|pp[mb]|rpm|psi[ag]?|mph|gpm|dBm?|min|h|[KMG]i?B|"
    r"[µμumckKMGh]?(?:W|Wh|V|A|Ah|VA|var|Hz|Pa|bar|g|t|m|s|l|L|J|N|Nm|Ω|Ohm|S|m[23²³])"
    r"(?:/(?:h|s|min|d|l|L|cm|kg|m[23²³]))?|[Vv]olts?|[Aa]mps?"
)

_MONTHS = (
    "january januar janner janvier enero gennaio januari janeiro styczen stycznia январь января "
    "ocak",
    "february februar fevrier febrero febbraio februari fevereiro luty lutego февраль февраля "
    "subat",
    "march marz maerz mrz mars marzo maart mrt marco marts marzec marca март марта mart",
    "april avril abril aprile kwiecien kwietnia апрель апреля nisan",
    "may mai mayo maggio mei maio maj maja маи мая mayıs",
    "june juni juin junio giugno junho czerwiec czerwca июнь июня haziran",
    "july juli juillet julio luglio julho lipiec lipca июль июля temmuz",
    "august aout agosto augustus augusti sierpien sierpnia август августа agustos",
    "september septembre septiembre settembre setembro wrzesien wrzesnia сентябрь сентября eylul",
    "october oktober octobre octubre ottobre outubro pazdziernik pazdziernika октябрь октября ekim",
    "november novembre noviembre novembro listopad listopada ноябрь ноября kasım",
    "december dezember decembre diciembre dicembre dezembro desember grudzien grudnia декабрь "
    "декабря aralık",
)
_WEEKDAYS = _set(
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag "
    "freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes "
    "miercoles jueves viernes sabado domingo lunedi martedi mercoledi giovedi venerdi sabato "
    "domenica maandag dinsdag woensdag donderdag vrijdag zaterdag zondag"
)
_WITHIN_DATES = _set("t dt de del of the at um a uhr st nd rd th er г 年 月 日 년 월 일")


@lru_cache(1024)
def month(word: str) -> int:
    """0 where the word starts the name of no month, or of several."""
    word = fold(word)
    found = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if len(word) > 2 and any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 else 0


def is_weekday(word: str) -> bool:
    return len(word) > 1 and any(day.startswith(fold(word)) for day in _WEEKDAYS)


def adorns_a_date(word: str) -> bool:
    return fold(word) in _WITHIN_DATES or is_weekday(word)


def names_a_time(name: str) -> bool:
    """True for `Date/Time (UTC)`, and not for `Cycle time`."""
    return bare(name) in _TIME or (mentions_time(name) and not without_time(name))


def names_a_start(name: str) -> bool:
    return without_time(name) in (["start"], ["from"], ["begin"], ["von"], ["beginn"], ["debut"])


def names_an_end(name: str) -> bool:
    """True for `End time` and `Datum bis`."""
    return without_time(name) in (["end"], ["to"], ["until"], ["bis"], ["ende"], ["fin"])


def mentions_time(name: str) -> bool:
    return not _TIME.isdisjoint(tokens(name))


def without_time(name: str) -> list[str]:
    return [w for w in tokens(name) if w not in _TIME and w not in _BESIDE_TIME and not w.isdigit()]


def is_unit(text: str) -> bool:
    return bool(UNIT.fullmatch(text) or re.fullmatch(r"\[[^\]]*\]|\([^)]*\)|-", text))


def is_no_value(text: str) -> bool:
    return bool(_NO_VALUE.fullmatch(key(text)) or _STATUS_CODE.fullmatch(text))


def may_be_no_value(text: str) -> bool:
    return key(text) in _PERHAPS_NO_VALUE or not key(text)


def tells_of_a_fault(text: str) -> bool:
    return bool(_FAULT.search(fold(text)))


def unguarded(text: str) -> str:
    """Without what keeps a spreadsheet from taking a text for a formula or a number."""
    if text.startswith(("'=", "'+", "'-", "'@", "'\t", "'\r")):
        return text[1:]
    return text[2:-1] if len(text) > 2 and text.startswith('="') and text.endswith('"') else text
