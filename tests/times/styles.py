"""A grammar of the ways in which people write dates. It shares nothing with the reader."""

import datetime
from typing import NamedTuple

MONTHS = {
    "en": "January February March April May June July August September October November December",
    "de": "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    "fr": "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "es": "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre "
    "diciembre",
    "it": "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre "
    "dicembre",
}
WEEKDAYS = {
    "en": "Monday Tuesday Wednesday Thursday Friday Saturday Sunday",
    "de": "Montag Dienstag Mittwoch Donnerstag Freitag Samstag Sonntag",
    "fr": "lundi mardi mercredi jeudi vendredi samedi dimanche",
    "es": "lunes martes miércoles jueves viernes sábado domingo",
    "it": "lunedì martedì mercoledì giovedì venerdì sabato domenica",
}
CLOCKS = ("", "", "%H:%M", "%H:%M:%S", "%H.%M", "%I:%M %p", "%Hh%M", "%H:%M:%S.%f")
ZONES = ("", "", "", "Z", "+02:00", "-0800", " GMT+1", " EST", " CEST", " UTC", " Europe/Berlin")


class Style(NamedTuple):
    order: str
    separator: str
    month: str  # "digits", "name" or "short"
    padded: bool
    year_digits: int
    language: str
    weekday: str  # "", "name" or "short"
    clock: str
    clock_first: bool
    zone: str

    def date(self, moment):
        width = 2 if self.padded or not self.separator else 1
        name = MONTHS[self.language].split()[moment.month - 1]
        short = name[:4] if self.language == "fr" else name[:3]
        months = {"digits": f"{moment.month:0{width}}", "name": name, "short": short}
        parts = {
            "d": f"{moment.day:0{width}}",
            "m": months[self.month],
            "y": str(moment.year)[-self.year_digits :],
        }
        return self.separator.join(parts[role] for role in self.order)

    def written(self, moment):
        text = self.date(moment)
        if self.weekday:
            name = WEEKDAYS[self.language].split()[moment.weekday()]
            text = f"{name}, {text}" if self.weekday == "name" else f"{name[:3]} {text}"
        if not self.clock:
            return text
        half = "AM" if moment.hour < 12 else "PM"
        clock = moment.strftime(self.clock.replace("%p", half)) + self.zone
        return f"{clock} {text}" if self.clock_first else f"{text} {clock}"

    def kept(self, moment):
        """As much of the moment as the style shows."""
        if not self.clock:
            return datetime.datetime(moment.year, moment.month, moment.day)
        return moment if "%S" in self.clock else moment.replace(second=0)


def random_style(rng):
    month = rng.choice(["digits", "digits", "name", "short"])
    separators = ["/", ".", "-", ""] if month == "digits" else [" ", "-"]
    return Style(
        order=rng.choice(["dmy", "mdy", "ymd"]),
        separator=rng.choice(separators),
        month=month,
        padded=rng.random() < 0.7,
        year_digits=rng.choice([2, 4, 4]),
        language=rng.choice(list(MONTHS)),
        weekday=rng.choice(["", "", "name", "short"]),
        clock=rng.choice(CLOCKS),
        clock_first=rng.random() < 0.25,
        zone=rng.choice(ZONES),
    )


def random_moments(rng):
    """A few or many, over days or years. Some fall just after midnight, or all before the 13th."""
    start = datetime.datetime(rng.randint(1960, 2020), rng.randint(1, 12), 1)
    span = rng.choice([10, 100, 1500])
    moments = []
    for _ in range(rng.choice([1, 3, 8, 40])):
        seconds = rng.choice([0, 600, rng.randrange(86_400), 86_399])
        moments.append(start + datetime.timedelta(rng.randrange(span), seconds))
    if rng.random() < 0.2:
        moments = [moment.replace(day=moment.day % 12 + 1) for moment in moments]
    return sorted(moments) if rng.random() < 0.5 else moments
