"""The commands of the executive and case control: which are read, and which cannot act.

Any other is refused.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from hpc_rco.readers.abaqus.cards import Line

_COMMAND = re.compile(r"\s*([A-Z][A-Z0-9_]*)\s*(?:\(([^)]*)\))?[\s=,]*(.*)", re.IGNORECASE)
_SKIP = re.compile(r"\s*SKIP *(ON|OFF)\s*$", re.IGNORECASE)

STARTS = ("SUBCASE", "SUBCOM", "REPCASE")
_READ = (*STARTS, "SOL", "SUBSEQ", "LOAD", "SPC", "MPC", "LABEL", "ANALYSIS", "METHOD", "DLOAD")
_REFUSED = {
    "contact": "BCONTACT BCSET BGSET CONTACT",
    "a nonlinear analysis": "NLPARM NLSTEP NLCNTL CNTNLSUB",
    "a preload": "STATSUB BOLTLD PRETENSION DEFORM",
    "temperatures": "TEMPERATURE",
    "a matrix or a load from outside the mesh": "K2GG K2PP M2GG P2G CLOAD",
    "further masses": "NSM MASSSET MFLUID",
    "inertia relief": "SUPORT SUPORT1 INREL IRLOAD",
    "a change of the model": "MODCHG SUPER SYM SYMCOM LOADSET",
    "a change of the solution sequence": "COMPILE ALTER MALTER",
}
_REASONS = {name: reason for reason, names in _REFUSED.items() for name in names.split()}
_HARMLESS = {
    "the job, its files and its solver": """
        ID CEND TIME DIAG APP NASTRAN ASSIGN INIT PROJECT DBCLEAN DBDIR DBSETDEL EXPAND MEMORY
        GEOMCHECK DOMAINSOLVER SPARSESOLVER SMETHOD SOLVTYP SYSSETTING TMPDIR OUTFILE CHECK ELEMQUAL
        AUTOSPC RIGID SEALL SEDR SEFINAL SEKR SELG SELR SEMG SEMR UNITS""",
    "titles, sets and the form of the output": """
        TITLE SUBTITLE ECHO ECHOON ECHOOFF LINE MAXLINES PAGE SET SETS SURFACE VOLUME OUTPUT FORMAT
        SCREEN RESULTS POST PLOTID PARTN OFREQUENCY OTIME OMODES LOADNAME MSGLMT RESPRINT
        PROPERTY MODEL HISOUT NLOPRM""",
    "output requests": """
        DISPLACEMENT VECTOR PRESSURE VELOCITY ACCELERATION STRESS ELSTRESS STRAIN ELSTRAIN FORCE
        ELFORCE OLOAD SPCFORCE MPCFORCE GPFORCE GPSTRESS GPSTRAIN STRFIELD GPSDCON ELSDCON GPRSORT
        ESE EKE EDE GPKE ELSUM CSTRESS CSTRAIN CFAILURE NLSTRESS NLLOAD NOUTPUT BOUTPUT BCRESULTS
        BGRESULTS BOLTRESULTS GKRESULTS PFRESULTS CONTF SHELLTHK THERMAL FLUX OTEMP ELSTRN THSTRN
        PLSTRN SVECTOR SDISPLACEMENT SVELOCITY SACCELERATION MEFFMASS MODALSE MODALKE MONITOR MAXMIN
        EQUILIBRIUM GROUNDCHECK WEIGHTCHECK MASSPROP ENERGY GPDISCONT ELDISCONT STRESSERROR""",
    "other kinds of analysis": """
        CMETHOD FREQUENCY TSTEP SDAMPING IC RANDOM RCROSS RESVEC MODESELECT B2GG B2PP M2PP K42GG""",
    "the file's own optimization": """
        DESOBJ DESSUB DESGLB DESVAR DESMOD DRSPAN DSAPRT MODTRAK MINMAX WEIGHT MODEWEIGHT
        REPGLB REPSUB DENSITY DENSRES SHAPE SHRES THICKNESS SENSITIVITY SENSOUT""",
}
_IDLE = [name for names in _HARMLESS.values() for name in names.split()]
#: Values with which a command that is otherwise idle does change the model.
_ACTING_VALUES = {
    "APP": r"HEAT|DMAP",
    "NASTRAN": r".*\b(HEAT|SYSTEM *\(56\)) *= *[^0 ]",
    "ASSIGN": r"H3D(DMIG|CDS)",
}
_TITLES = ("TITLE", "SUBTITLE", "LABEL", "ID")
#: After OUTPUT with one of these come the commands of a plotter.
_PLOTTERS = ("PLOT", "POST", "XYPLOT", "XYOUT")


@dataclass
class Command:
    name: str
    option: str  # what stands in brackets
    value: str
    line: Line

    def number(self) -> int:
        return self.line.integer(self.value)

    def refuse_if_it_acts(self) -> None:
        value = self.value.upper()
        if self.name in _READ or self.name == "PARAM":
            return
        if self.name in _IDLE:
            if self.name in _ACTING_VALUES and re.match(_ACTING_VALUES[self.name], value):
                raise self.line.error(f"{self.name} {value[:40]} is not supported")
        elif self.name not in _REASONS:
            raise self.line.error(
                f"the command {self.name[:40]} is not supported, and leaving it out could change "
                "the answer; remove it if you can do without"
            )
        # With no superelements, all of them are the residual structure.
        elif value not in ("0", "NONE", "NO") and (self.name, value) != ("SUPER", "ALL"):
            reason = _REASONS[self.name]
            raise self.line.error(f"{self.name} selects {reason}, which is not supported")


def _full_name(word: str) -> str:
    """A command may be cut to its first four letters, and an idle one may be a plural."""
    known = [*_READ, "PARAM", *_REASONS, *_IDLE]
    if word in known or len(word) < 4:
        return word
    if re.fullmatch(r"SET\d+", word):
        return "SET"
    singulars = (name for name in _IDLE if word in (name + "S", name + "ES"))
    return next((name for name in known if name.startswith(word)), next(singulars, word))


def _not_skipped(lines: list[Line]) -> Iterator[Line]:
    is_skipped = False
    for line in lines:
        if switch := _SKIP.match(line.text):
            is_skipped = switch[1].upper() == "ON"
        elif not is_skipped:
            yield line


def read_commands(lines: list[Line]) -> list[Command]:
    """Without those between SKIPON and SKIPOFF, and those of a plotter."""
    commands: list[Command] = []
    is_continued = is_plotting = False
    for line in _not_skipped(lines):
        match = _COMMAND.match(line.text)
        name = _full_name(match[1].upper()) if match else ""
        can_act = name in _READ or name in _REASONS or name == "PARAM"
        if is_continued and not can_act:
            commands[-1].value += line.text.strip()
        elif match and (can_act or not is_plotting):
            option = (match[2] or "").strip().upper()
            commands.append(Command(name, option, match[3].strip(), line))
            is_plotting &= name not in STARTS
            is_plotting |= name == "OUTPUT" and option in _PLOTTERS
        else:
            continue
        is_continued = line.text.endswith(",") and commands[-1].name not in _TITLES
    return commands
