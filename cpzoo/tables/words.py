"""The words in dates, in the languages that people export them in. Babel knows their names."""

import re
import unicodedata
from functools import cache

#: Where two languages give a word different meanings and nothing else decides, the first wins.
_LANGUAGES = [
    "en",
    "de",
    "de_AT",
    "fr",
    "es",
    "it",
    "pt",
    "nl",
    "sv",
    "da",
    "nb",
    "fi",
    "is",
    "pl",
    "cs",
    "sk",
    "hu",
    "ro",
    "tr",
    "ru",
    "uk",
    "bg",
    "el",
    "hr",
    "sl",
    "sr_Latn",
    "lt",
    "lv",
    "et",
    "ca",
    "eu",
    "gl",
    "ga",
    "cy",
    "id",
    "ms",
    "af",
    "sw",
    "he",
    "ar",
    "hi",
]
_ENGLISH = [
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
]
_ENGLISH_DAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
#: These join the parts of a date, or make a number ordinal, and say nothing themselves.
_FILLERS = {
    *("st", "nd", "rd", "th", "er", "o", "of", "the", "at", "on", "de", "del", "a", "as", "las"),
    *("la", "le", "um", "den", "am", "uhr", "om", "kl", "klo", "alle", "ore", "r", "t", "feira"),
    *("\u0433", "года", "\u0432", "\u0440", "年", "月", "日", "년", "월", "일"),
}


def folded(text: str) -> str:
    """In lower case and without accents, which exports often drop."""
    parts = unicodedata.normalize("NFKD", text.casefold())
    return unicodedata.normalize(
        "NFC", "".join(c for c in parts if not unicodedata.category(c).startswith("M"))
    )


def _key(name: str) -> str:
    return max(re.findall(r"[^\W\d_]+", folded(name)), key=len, default="")


@cache
def _names(language: str, kind: str) -> dict[str, int]:
    """Each name's number, for "months" or "days". A long name may be cut short after 3 letters, as
    far as that leaves it clear."""
    if language == "en":  # the usual case, without loading Babel
        listed = [dict(enumerate(_ENGLISH if kind == "months" else _ENGLISH_DAYS, 1))]
    else:
        from babel import Locale

        contexts = getattr(Locale.parse(language), kind)
        listed = [
            contexts[context][width]
            for context in ("format", "stand-alone")
            for width in ("wide", "abbreviated", *["short"] * (kind == "days"))
        ]
    whole = {_key(name): number for names in listed for number, name in names.items()}
    starts: dict[str, set[int]] = {}
    for name, number in whole.items():
        for size in range(2 if kind == "days" else 3, len(name)):
            starts.setdefault(name[:size], set()).add(number)
    short = {name: min(numbers) for name, numbers in starts.items() if len(numbers) == 1}
    spreadsheets = {"mrz": 3} if language.startswith("de") and kind == "months" else {}
    return short | whole | spreadsheets


def vocabularies(words: set[str]) -> list[dict[str, int]]:
    """For each language that has all these folded words, the number of each that names a month."""
    found: list[dict[str, int]] = []
    for language in _LANGUAGES:
        months, days = _names(language, "months"), _names(language, "days")
        if all(word in months or word in days or word in _FILLERS for word in words):
            own = {word: months[word] for word in words if word in months}
            found += [own] * (own not in found)
            if language == "en":
                break
    return found


@cache
def month_number(text: str) -> int | None:
    """Of a month's name alone, in the first language that has it."""
    word = folded(text).rstrip(".")
    if not (word.isalpha() and 2 < len(word) < 15):
        return None
    # A stray word would match one of so many languages' abbreviations, so the rarer need 5 letters.
    languages = _LANGUAGES if len(word) > 4 else _LANGUAGES[:11]
    return next((n for each in languages if (n := _names(each, "months").get(word))), None)


def season_centre(text: str) -> int | None:
    """The middle month of a season that is written by its months' initials, such as DJF."""
    start = ("JFMAMJJASOND" + "JF").find(text) if len(text) == 3 else -1
    return (start + 1) % 12 + 1 if start >= 0 else None
