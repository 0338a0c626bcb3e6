"""Which code page a text is in, if it is not Unicode.

Detectors are trained on prose, and fail on a column of place names. Here each page decodes the words that are not
ASCII, and each language that it serves gives them a cost, −log probability, from how common their letters are and
where they stand. The cheapest reading wins.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from epigrid.errors import InputError, quoted, warn


class _Script(NamedTuple):
    pages: dict[str, float]  # each with a cost for being rare
    alphabets: str  # for each language, its letters outside ASCII, the commonest in place names first
    everyday: tuple[str, bytes, bytes] | None = None  # an East Asian standard, and its range of everyday characters


_WESTERN = _Script(
    {"cp1252": 0, "mac_roman": 2, "cp850": 2.5},
    "éèâôêçîëàûïüœùÿ áíóéñúü ãáçéíóêôâõúà üöäßé äöåé øåæé àòèìùé ëéïèöü àèíóéçòïúü äõöüšž óíðáöæúþéý "
    "éáíóüöäãèçñúøåôâêàëßæîïõòìûùšž",
)
_LATIN = (
    _WESTERN,
    _Script(
        {"cp1250": 2, "iso8859_2": 3.5, "cp852": 5},
        "łóśąężńźć íáýěřčéžšůňúťďó áčýžšíľňúéťôďäóĺŕ áéóöőíúüű čšžćđ ăşţâî áíóéłčšžřěýśąężńöőüňůźćăşţúľ",
    ),
    _Script({"cp1254": 2.5}, "ıüşçğöâîİ"),
    _Script({"cp1257": 4}, "ėšųžūčįąę āēīšūņļķžčģ"),
)
_OTHERS = (
    _Script({"cp1251": 2, "koi8_u": 4, "cp866": 4}, "аоеиксрнвлтяймдгубпьчыіцзхшжюфщъёїєэјўљњћђџґ"),
    _Script({"cp1253": 3}, "αοιρνςκλτεμίσηάπυδόέγήωθβύχφώζξψϊΐϋ"),
    _Script({"cp1255": 4}, "יוהארלנבתמשקדעפסןחםגטכצזףץך"),
    _Script({"cp1256": 3.5}, "اليرنموبةسدتكعجقفحهشزأغطصإخىضذثئءآظؤپچگکژ"),
    _Script({"cp874": 4}, "ารนงอมกเีัล่ยิสว้บทดตุชคปหพแะูจโข์ไธืึำศ็ภซญฐณถษผใฟฝฉฮฎฏฬฒฑฤฆ๊๋ๆฯ"),
    _Script(
        {"gb18030": 2},
        "市省区县州山江南北东西海河湖阳安宁城川新林广京上天长中大平德龙华兴昌化庆镇乡村自治族日期地人口数病例",
        ("gb2312", b"\xb0", b"\xd8"),
    ),
    _Script(
        {"cp950": 3},
        "市縣區鄉鎮里村臺台北南東西中新高雄山林園竹安大平港水化義蘭花彰桃日期地人口數病例",
        ("big5", b"\xa4", b"\xc7"),
    ),
    _Script(
        {"cp932": 2, "euc_jp": 4},
        "市県区町村都府道郡山川田島大野東西南北中京本岡崎福長宮井原阪賀城日付年月人口数者感染",
        ("euc_jp", b"\xa4", b"\xd0"),
    ),
    _Script(
        {"cp949": 2.5},
        "시군구동도읍면리서남북산천주경광대전성강부청양원안인울진해화제충기특별역날짜일자확수지",
        ("euc_kr", b"\xb0", b"\xc9"),
    ),
)
_FOREIGN, _STRAY = 9.0, 13.0  # the costs of a letter of another language, and of a sign out of place
_SIGNS = re.compile(  # in the places where they belong
    "[’–—…·\xa0\u3000、。（）・ー]|(?<![^\\W\\d])[“„‘«¡¿•µ°]|[§¼½¾№](?![^\\W\\d])|[”“»†‡‰°µ²³¹×÷±£€©®™ºª´](?![^\\W\\d])"
)
_VOWEL, _CONSONANT = "[à-æè-ïò-öø-ýěůőűăąęıėųūįāēī]", "[çñðþßšžłśżńźćřčňťďľđşţğņļķģ]"
_UNUSUAL_IN_LATIN = {  # in lower case; of the two readings of a byte, one is often a vowel and the other is not
    f"(?<=[aeiou]){_VOWEL}|{_VOWEL}(?=[aiou])|(?<=[^aeiouy\\W]){_CONSONANT}|{_CONSONANT}(?=[^aeiouy\\W])|ð": 1.2,
    r"\b[^\0-\x7f\Wàèéåáí]\b": 2.5,
    "(?<=[^\0-\x7f])[^\0-\x7f\\W]": 1.5,
    r"\b[ðßňğń]|[øòìèêû](?=e)|[ãõ](?![oe]|\b)|[ìù](?!\b)|\Bþ|\bý|(?<![aeiou])ñ|ñ(?![aeiouáéíóú])": 2.5,
}
_UNUSUAL_ELSEWHERE = {"(?<=[a-z])[^\0-\x7f]|[^\0-\x7f](?=[a-z])": 6.0, r"\b[ьыъςםןךףץة]|[ςםןךףץة](?=\w)": 6.0}
_MOST_WORDS = 400


def code_page(data: bytes, asked: Sequence[str] = ()) -> str:
    """The likeliest page, with a warning if it is in doubt. One in which the names `asked` for occur comes first."""
    start = max(re.search(rb"[\x80-\xff]|$", data).start() - 50, 0)  # type: ignore[union-attr]
    runs = dict.fromkeys(re.findall(rb"[@-\xff]{1,60}", data[start : start + 2**21]))  # no second byte is below @
    sample = b"\n".join(islice((run for run in runs if not run.isascii()), _MOST_WORDS))
    names = list(islice((unicodedata.normalize("NFC", name) for name in asked if not name.isascii()), 10))
    readings = []
    for script in (*_LATIN, *_OTHERS):
        for page, rarity in script.pages.items():
            text = sample.decode(page, "replace")
            found = sum(_occurs(name, page, data) for name in names)
            readings.append((-found, rarity + _cost(text, script), page, text))
    readings.sort()
    found, cost, page, text = readings[0]
    if not found and cost > _FOREIGN * sum(byte > 127 for byte in sample) + 20:
        raise InputError("its encoding cannot be told. Save the file again as UTF-8.")
    margin = 1 if page in _WESTERN.pages else 8
    for rival in readings:
        if (
            rival[0] == found
            and rival[1] < cost + margin
            and rival[3] != text
            and not {page, rival[2]} <= _WESTERN.pages.keys()
        ):
            words = zip(text.split("\n"), rival[3].split("\n"), strict=False)
            ours, theirs = next((pair for pair in words if pair[0] != pair[1]), (text, rival[3]))
            warn(
                f"A file is not UTF-8, and its encoding is in doubt. It was read as {page}, with {quoted(ours)} where "
                f'{rival[2]} has {quoted(theirs)}. If that is wrong, save it as UTF-8 (in Excel, "CSV UTF-8"), '
                "or name a case file's with --encoding."
            )
            break
    return page


def _occurs(name: str, page: str, data: bytes) -> bool:
    for spelling in {name, name.title(), name.upper(), name.lower()}:
        if (written := spelling.encode(page, "ignore")).decode(page) == spelling and written in data:
            return True
    return False


def _cost(text: str, script: _Script) -> float:
    """The cost of a reading, in whichever of the script's languages suits it best."""
    cases = "".join("a" if letter.islower() else "A" if letter.isupper() else " " for letter in text)
    cost = 6.0 * cases.count("aA") + 4.0 * cases.count("AAa") + 0.2 * cases.count("AA")
    cost += 2 * _STRAY * len(re.findall("[\x80-\x9f\ufffd]", text))  # bytes that the page does not have
    text, signs = _SIGNS.subn(" ", text)
    text = text.replace("İ", "\ue000").lower().replace("\ue000", "İ")  # its lower case is two characters
    for pattern, weight in (_UNUSUAL_IN_LATIN if script in _LATIN else _UNUSUAL_ELSEWHERE).items():
        cost += weight * len(re.findall(pattern, text))
    letters = Counter(letter for letter in text if not letter.isascii())
    return (
        cost
        + 4.0 * signs
        + min(
            sum(times * _letter_cost(letter, alphabet, script) for letter, times in letters.items())
            for alphabet in script.alphabets.split()
        )
    )


def _letter_cost(letter: str, alphabet: str, script: _Script) -> float:
    """Letters follow the law of Zipf and Mandelbrot: the chance of each goes as 1 / (its rank + a constant)."""
    if letter in alphabet:
        offset = 3 if script in _LATIN else 6
        chance = 1 / ((alphabet.index(letter) + offset) * math.log(1 + max(len(alphabet), 8) / (offset - 0.5)))
        return -math.log(chance) + (1 if script in _LATIN or script.everyday else 0)
    if script.everyday:
        standard, first, end = script.everyday
        if first <= letter.encode(standard, "ignore") < end:
            return 5.5 if "ぁ" <= letter <= "ヶ" else 8.0
    return _FOREIGN + 3 * bool(script.everyday) if letter.isalpha() else _STRAY
