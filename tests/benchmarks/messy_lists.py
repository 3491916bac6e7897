"""Lists of a known population, written with errors. An id is the person's number, then the copy's.

`historical` uses the versions in ../shared/linkage/historical_figures.csv. The other kinds are
synthetic people, recombined from the names in that file and in FEBRL 4.
"""

import random
from datetime import date, timedelta
from functools import cache
from itertools import cycle
from pathlib import Path

import polars as pl

SHARED = Path(__file__).parents[3] / "shared/linkage"
SEVEN = ["first_name", "surname", "dob", "birth_place", "postcode_fake", "gender", "occupation"]
FOUR = ["first_name", "surname", "dob", "gender"]
NICKNAMES = {
    "william": "bill", "james": "jim", "thomas": "tom", "joshua": "josh", "benjamin": "ben",
    "matthew": "matt", "samuel": "sam", "daniel": "danny", "nicholas": "nick", "jack": "john",
    "michael": "mick", "alexander": "sandy", "emily": "millie", "jessica": "jess",
    "lachlan": "lockie", "isabella": "bella", "olivia": "liv", "charlotte": "lottie",
}  # fmt: skip
_BY_EAR = [
    pair.split("/")
    for pair in "ph/f ck/k c/k ee/ea y/ie ll/l tt/t s/z ou/ow mc/mac son/sen er/a i/y n/nn".split()  # noqa: SIM905
]
_BY_EYE = dict(zip("oleshbnmuirt0135678", "01c5bhrnvlnf8786913", strict=True))


@cache
def _figures():
    return pl.read_csv(SHARED / "historical_figures.csv", infer_schema=False)


@cache
def _originals():
    return _figures().filter(pl.col("unique_id").str.ends_with("-1")).select(SEVEN).rows()


@cache
def _febrl():
    people = pl.read_csv(SHARED / "dataset4a.csv", infer_schema=False).rename(str.strip)
    fields = pl.col("given_name", "surname", "date_of_birth", "suburb", "postcode")
    return people.select(fields.str.strip_chars().replace("", None)).drop_nulls().rows()


def historical(draw):
    """Each time that a person is listed, it is as another version of their record."""
    versions = (each.select(SEVEN).rows() for each in _figures().partition_by("cluster"))
    return [cycle(draw.sample(each, len(each))).__next__ for each in versions]


def clean(draw):
    """One value in fifty has a slip of typing."""

    def write(person):
        return [v[:-1] + "x" if v and draw.random() < 0.02 else v for v in person]

    return [lambda person=person: write(person) for person in _originals()]


def forms(draw, size=3000):
    """Households with twins. Errors come as events: a move, a marriage, a name taken by ear."""
    given, family = ([row[field] for row in _febrl()] for field in (0, 1))
    homes, jobs = [row[3:] for row in _febrl()[:600]], [row[6] for row in _originals() if row[6]]

    def name(names, double):
        return " ".join(draw.choices(names, k=1 + (draw.random() < double)))

    people = []
    while len(people) < size:
        surname, home, born = name(family, 0.15), draw.choice(homes), None
        for _ in range(draw.choices([1, 2, 3], [80, 15, 5])[0]):
            if born is None or draw.random() > 0.06:
                born = date(1945, 1, 1) + timedelta(draw.randrange(22_000))
            first = name(given, 0.2)
            people.append((first, surname, born, *home, "mf"[len(first) % 2], draw.choice(jobs)))

    def by_ear(text):
        for old, new in draw.choices([p for p in _BY_EAR if p[0] in text] or [("", "")], k=2):
            text = text.replace(old, new, 1)
        return text

    def write(first, surname, born, town, code, sex, job):
        def happens(share):
            return draw.random() < share

        worse = 3 if (hearsay := happens(0.15)) else 1
        first = (
            NICKNAMES.get(first.split()[0], first.split()[-1]) if happens(0.12 * worse) else first
        )
        first = (
            " ".join(f"{part[0]}." for part in first.split()) if happens(0.05 * worse) else first
        )
        if happens(0.12 * worse):
            first, surname = by_ear(first), by_ear(surname)
        if happens(0.3):
            surname = draw.choice([surname.split()[0], "-".join(surname.split()[::-1])])
        surname = draw.choice(family) if sex == "f" and happens(0.08) else surname
        town, code = draw.choice(homes) if happens(0.12) else (town, code)
        if hearsay and happens(0.5):
            born = date(born.year + draw.choice([-1, 0, 0, 1]), 1, 1)
        elif happens(0.12):
            born += timedelta(draw.choice([-1, 1]) * int(1 + draw.expovariate(1 / 4)))
        elif born.day <= 12 and happens(0.15):
            born = date(born.year, born.day, born.month)
        names = [(first, surname), (surname, first), (name(given, 0), name(family, 0)), (None,) * 2]
        home = (None, None) if happens(0.06 * worse) else (town, code)
        job = None if happens(0.15 * worse) else draw.choice(jobs) if happens(0.15) else job
        return *draw.choices(names, [92.5, 4, 1.5, 2])[0], f"{born:%d/%m/%Y}", *home, sex, job

    return [lambda person=person: write(*person) for person in people[:size]]


def scans(draw, size=2600):
    """Batches of forms that were scanned, cut short, or filled in hastily with placeholders."""
    others, people = _febrl(), []
    for old in draw.choices(_originals(), k=size):
        home = draw.choice(others[:900])[3:]
        people.append((old[0], draw.choice(others)[1], draw.choice(others)[2], *home, *old[5:]))

    def written(field, value, batch):
        if batch == "scanned" and field != "gender":
            return "".join(_BY_EYE.get(c, c) if draw.random() < 0.12 else c for c in value)
        if batch == "cut":
            return (
                f"{value[:4]}0701" if field == "dob" else value[:5] if field != "gender" else value
            )
        if draw.random() < (0.35 if batch == "hasty" else 0.03):
            stock = "19000101" if field == "dob" else "unknown"
            return draw.choice([None, stock, draw.choice(people)[SEVEN.index(field)]])
        return value

    def write(person):
        (batch,) = draw.choices(["good", "scanned", "cut", "hasty"], [58, 20, 10, 12])
        return [v and written(f, v, batch) for f, v in zip(SEVEN, person, strict=True)]

    return [lambda person=person: write(person) for person in people]


def lists(kind, seed, shares=(0.5, 0.4), twice=0.0, size=None):
    """Independent lists by name, and the size of the population. `twice` is the share repeated."""
    draw = random.Random(f"{kind.__name__} {seed}")
    people = kind(draw)
    people = draw.sample(people, size) if size else people
    found = {}
    for name, share in zip("ABCDEFGHIJKL", shares, strict=False):
        rows = [
            (f"{number}-{copy}", *write())
            for number, write in enumerate(people)
            if draw.random() < share
            for copy in range(1 + (draw.random() < twice))
        ]
        found[name] = pl.DataFrame(rows, dict.fromkeys(["id", *SEVEN], pl.String), orient="row")
    return found, len(people)
