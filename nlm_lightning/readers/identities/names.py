"""What a column's name says of whom or what it is about."""

import re
from typing import Literal

# Those whom a table's rows are usually about.
SUBJECTS = (
    "patient|pat|pt|customer|cust|client|user|member|employee|emp|student|pupil|person|subject|subj|participant"
    "|respondent|donor|holder|cardholder|policyholder|passenger|guest|visitor|player|applicant|candidate|borrower"
    "|buyer|subscriber|resident|tenant|voter|child|learner|rider|athlete|volunteer|worker|beneficiary|individual"
    "|kunden?|mitarbeiter|patienten|cliente|paciente|usuario|utilisateur|paziente"
)
OTHER_PEOPLE = (
    "doctor|physician|surgeon|nurse|teacher|agent|author|reviewer|driver|owner|manager|staff|seller|sender"
    "|recipient|receiver|payer|payee|contact|mother|father|parent|guardian|spouse|clinician|provider|host|arzt"
    "|salesperson|salesman|rep|technician|assignee|cashier|therapist|gp|interviewer|rater|by|assigned to"
)
ACCOUNTS = (
    "account|acct|acc|card|policy|insurance|household|licen[cs]e|tax|national|security|record|nhs|medicare|loyalty"
    "|family|fam|badge|wallet|device|cookie|konto|versicherten|versicherungs"
)
SURE_MARKS = "id|uuid|guid|identifier|hash"
WEAK_MARKS = "no|nr|nbr|num|number|nummer|key|ref|code|token"
MARKS = f"{SURE_MARKS}|{WEAK_MARKS}"
PHONES = "(tele|cell)?phone|mobile|tel|telefono?|fax|msisdn"
NUMBERS_OF_A_PERSON = (
    "imei|ssn|nino|nhs|passport|iban|mrn|npi|cpf|dni|bsn|pesel|aadhaa?r"
    "|address|street|licen[cs]e plate|pid|uid|eid|u?subjid|ptid"
)
PARTS_OF_NAMES = (
    "(first|last|given|family|middle|maiden|sur|fore|nick|f|l) ?names?|vorname|nachname|pr[eé]nom|apellidos?"
)
WHOLE_NAMES = "(full|user|screen|display|legal) ?name|login|e ?mail"
GOODS = "product|item|sku|article|part|stock|ticker|symbol|ean|gtin|upc|isbn|asin|barcode|model|species"
TRAITS_OF_GOODS = "price|cost|brand|manufacturer|colou?r|material"
PLACES_AND_THINGS = (
    "city|town|village|municipality|county|district|borough|region|state|province|country|nation|zip|zipcode|postcode"
    "|postal|plz|fips|tract|neighbou?rhood|area|zone|place|location|site|station|airport|origin|destination|dest|route"
    "|store|shop|branch|hospital|clinic|ward|school|university|department|dept|team|company|employer|brand|make"
    f"|{GOODS}|category|class|type|group|gene|chr|chrom|chromosome|drug|diagnosis|icd"
    "|procedure|course|job|occupation|title|movie|film|book|song|track|flight|batch|lot|plan|version|sensor|machine"
    "|plot|electrode|unit|neuron|cluster|channel|trial|stimulus|year|quarter|month|week|day|date|time|period"
    "|iso|post|currency|language|carrier|error|status|industry|sector|description|stadt|ort|ville|ciudad"
)
PERSONAL_TRAITS = "sex|gender|age|dob|birth|birthday|birthdate|born|race|ethnicity|salary|income|blood|height"

# An `identifier` says so outright. The others may also be a count or a choice, which the cells must settle.
Hint = Literal["identifier", "number", "phone", "name", "person"]


def hint_of(name: str) -> Hint | None:
    """Returns what sort of identifier the name suggests, if any."""
    people = f"{SUBJECTS}|{OTHER_PEOPLE}"
    owners = f"{people}|{ACCOUNTS}"
    if _ends_with(name, f"({owners}) ?({SURE_MARKS})|id ?({owners})|({people}|account) ?name"):
        return "identifier"
    if _ends_with(name, PARTS_OF_NAMES) and not is_place_or_thing(name):
        return "identifier"
    if _ends_with(name, f"({owners}) ?({WEAK_MARKS})|({NUMBERS_OF_A_PERSON})( ?({MARKS}|line))?") or _is(name, "id"):
        return "number"
    if _ends_with(name, f"({PHONES})( ?({MARKS}))?"):
        return "phone"
    if _ends_with(name, WHOLE_NAMES) or is_only_name(name):
        return "name"
    return "person" if _ends_with(name, f"{people}|account") else None


def is_about_subjects(name: str) -> bool:
    return _has(name, f"({SUBJECTS}) ?({MARKS}|name)?|e ?mail|ssn|mrn")


def is_only_name(name: str) -> bool:
    """Whether it leaves open whose name it is."""
    return _is(name, "name|nom|nombre")


def is_only_a_role(name: str) -> bool:
    """Whether it is like `driver`, and not like `age_of_driver`."""
    return _is(name, f"{SUBJECTS}|{OTHER_PEOPLE}|account")


def may_be_a_topic(name: str) -> bool:
    return _ends_with(name, "subject")


def is_some_code(name: str) -> bool:
    """A code is more often a class of things than a person."""
    return _ends_with(name, "code")


def is_part_of_a_name(name: str) -> bool:
    return _ends_with(name, PARTS_OF_NAMES)


def is_place_or_thing(name: str) -> bool:
    return _has(name, f"({PLACES_AND_THINGS})({MARKS}|name)?")


def is_of_goods(name: str) -> bool:
    return _has(name, f"({GOODS})({MARKS}|name)?")


def is_trait_of_goods(name: str) -> bool:
    return _has(name, TRAITS_OF_GOODS)


def is_version(name: str) -> bool:
    return _has(name, "version|build|release|firmware")


def is_personal_trait(name: str) -> bool:
    return _has(name, PERSONAL_TRAITS)


def is_some_number(name: str) -> bool:
    """Whether it is named like a key of anything, as `case_no` is."""
    return _ends_with(name, MARKS)


def _words(name: str) -> str:
    """`patientID`, `Patient-Id` and `patient_id2` all become `patient id`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).replace("#", " no")
    return " ".join(re.findall(r"[^\W\d_]+", spaced)).lower()


def _is(name: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, _words(name)))


def _ends_with(name: str, pattern: str) -> bool:
    return bool(re.search(rf"\b({pattern})$", _words(name)))


def _has(name: str, pattern: str) -> bool:
    return bool(re.search(rf"\b({pattern})\b", _words(name)))
