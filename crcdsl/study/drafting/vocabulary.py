"""What English and French headers usually mean."""

import re
from dataclasses import dataclass
from typing import Literal

from crcdsl.core.folding import fold
from crcdsl.ingest.records import FieldType

Family = Literal["identifier", "surname", "given", "birth", "place", "event", "other"]
"""Fields of one family say much the same, so only one of them counts as evidence of a link."""


@dataclass(frozen=True)
class Concept:
    name: str
    family: Family
    type: FieldType
    headers: str
    """Separated by commas."""

    @property
    def words(self) -> str:
        return self.name.replace("_", " ")


def _text(name: str, family: Family, headers: str) -> Concept:
    return Concept(name, family, "text", headers)


def _event(name: str, events: str) -> Concept:
    headers = (f"{event}, date {event}" for event in events.split(", "))
    return Concept(name, "event", "date", ", ".join(headers))


NATIONAL_ID = _text(
    "national_id",
    "identifier",
    "national id, national number, national identifier, national id number, nhs, nhs number, "
    "nhs no, chi number, ssn, soc sec id, social security, social security number, nino, passport, "
    "passport number, insurance number, health card number, medicare number, nir, ins, nss, niss, "
    "numero de securite sociale, securite sociale, numero secu, num secu, no secu, n secu, secu",
)
CASE_NUMBER = _text("case_number", "identifier", "")
"""No header shows one, but only the records."""
SURNAME = _text(
    "surname",
    "surname",
    "surname, last name, family name, lname, last, nom de famille, patronyme, nom usuel, "
    "nom d'usage",
)
BIRTH_NAME = _text("birth_name", "surname", "maiden name, nom de naissance, nom de jeune fille")
FULL_NAME = _text(
    "full_name", "surname", "full name, name, names, nom, nom complet, nom prenom, identite"
)
GIVEN_NAME = _text(
    "given_name",
    "given",
    "given name, given names, first name, first names, forename, forenames, fname, first, given, "
    "christian name, prenom, prenoms, prenom usuel",
)
INITIALS = _text("initials", "surname", "initials, initiales")
SEX = _text("sex", "given", "sex, gender, sexe, genre, sex at birth")
BIRTH_DATE = Concept(
    "date_of_birth",
    "birth",
    "date",
    "date of birth, birth date, dob, d o b, born, birth, birthday, date de naissance, naissance, "
    "date naiss, date nais, dt naiss, naiss, ddn, dn, ne le, nee le, ne e le",
)
BIRTH_YEAR = Concept(
    "birth_year",
    "birth",
    "integer",
    "birth year, year of birth, yob, year born, born, annee de naissance, annee naiss, an naiss, "
    "naissance",
)
AGE = Concept("age", "birth", "integer", "age, age years, age in years, age ans, age en annees")
POSTCODE = _text(
    "postcode", "place", "postcode, post code, postal code, zip, zip code, code postal, cp"
)
DEPARTMENT = _text("department", "place", "department, departement, dept, dep, dpt")

CONCEPTS = (
    *(NATIONAL_ID, SURNAME, BIRTH_NAME, FULL_NAME, GIVEN_NAME, INITIALS),
    *(BIRTH_DATE, BIRTH_YEAR, AGE, SEX, POSTCODE),
    _text("address", "place", "address, address 1, address line 1, street, adresse, rue"),
    _text("phone", "place", "phone, phone number, telephone, tel, mobile, portable"),
    _text("town", "place", "town, city, suburb, village, municipality, ville, commune, localite"),
    _text(
        "birth_place",
        "place",
        "birth place, place of birth, lieu de naissance, commune de naissance, ville de naissance",
    ),
    _text("hospital", "place", "hospital, hospital name, facility, hopital, etablissement"),
    DEPARTMENT,
    _text("district", "place", "district, county, canton, arrondissement"),
    _text("region", "place", "region, state, province"),
    _text("country", "place", "country, pays"),
    _text("birth_country", "place", "country of birth, pays de naissance"),
    _text("occupation", "other", "occupation, job, profession, metier"),
    _event("diagnosed", "diagnosed, diagnosis, diag, dx, diagnostic"),
    _event("onset", "onset, symptom onset, debut, debut des signes, debut des symptomes"),
    _event("notified", "notified, notification, reported, report, declaration, signalement"),
    _event("sampled", "sampled, sample, specimen, collection, taken, test, prelevement"),
    _event("admitted", "admitted, admission, hospitalisation, hospitalization, entree"),
    _event("died", "died, death, dod, deces"),
)

_IDLE = {
    *("the", "of", "on", "s", "patient", "pt", "pat", "case", "person", "home", "residence"),
    *("de", "du", "des", "d", "l", "la", "le", "cas", "domicile", "malade"),
}
_NUMBERING = {
    *("id", "ident", "identifier", "identifiant", "no", "n", "nr", "num", "number", "numero"),
    *("ref", "reference", "key", "cle", "code", "ipp", "mrn", "dossier", "matricule"),
}
_RECORD = {
    *("rec", "record", "row", "line", "index", "serial", "seq", "unique", "uid", "uuid", "guid"),
    *("sample", "specimen", "accession", "form", "entry", "obs", "unnamed", "notification"),
    *("fiche", "ligne", "enregistrement", "ordre", "echantillon", "prelevement", "declaration"),
}
_ID_ENDING = re.compile(
    rf"\b({'|'.join(sorted(_RECORD))}|case|patient|person|lab|study)(id|no|num|number)\b"
)
USUAL_HEADERS = (
    *("id", "record id", "name", "date"),
    *(header for concept in CONCEPTS for header in concept.headers.split(", ")),
)
"""They help a reader to find the header among titles."""


def words_of(header: str) -> list[str]:
    """`DateOfBirth`, `date.of.birth` and `Date of birth (dd/mm/yyyy)` have the same."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).replace("°", "o ")
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"\([djmya/. -]+\)", "", fold(spaced)))


def _keys(header: str) -> set[str]:
    words = words_of(header)
    telling = [word for word in words if word not in _IDLE]
    return {"".join(words), "".join(telling), " ".join(sorted(telling))} - {""}


_KEYS = {c: {key for header in c.headers.split(", ") for key in _keys(header)} for c in CONCEPTS}


def concepts_of(header: str) -> list[Concept]:
    """The whole header must fit, since "mother's name" and "hospital name" are no names."""
    keys = _keys(header)
    return [concept for concept in CONCEPTS if keys & _KEYS[concept]]


def speaks_of_dates(header: str) -> bool:
    dated = any(concept.type == "date" for concept in concepts_of(header))
    # A "sample" may be its date or its number.
    return (dated and not numbering_of(header)) or bool(
        {"date", "dt", "dob"} & set(words_of(header))
    )


def numbering_of(header: str) -> Literal["record", "unclear"] | None:
    """Whether a header announces the numbers of records, or numbers that may be of people."""
    words = _ID_ENDING.sub(r"\1 \2", " ".join(words_of(header))).split()
    if any(concept.type != "date" for concept in concepts_of(header)) or "date" in words:
        return None
    # Alone, n is a count.
    numbered = words != ["n"] and _NUMBERING.intersection(words)
    if words in (["id"], ["identifiant"], ["no"], ["nr"], [], ["column", "1"]):
        return "record"
    if _RECORD.intersection(words) and (
        numbered or all(w in _RECORD or w.isdigit() for w in words)
    ):
        return "record"
    return "unclear" if numbered or words in (["patient"], ["case"], ["cas"]) else None
