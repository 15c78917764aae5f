"""PARAM and MDLPRM: which are read, and which cannot act. Any other is refused."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from hpc_rco.readers.abaqus.cards import DeckError, Line
from hpc_rco.readers.nastran.cards import Bulk, Card
from hpc_rco.readers.nastran.commands import Command

_HARMLESS = {
    "output": """
        POST POSTEXT OGEOM OMACHPR OIBULK OUGCORD OUNIT1 OUNIT2 OUNIT2K OG OGPS OMID OMODES OEF
        OES OEE OQG OUG OGPF OPG OUMU OSWELM OSWPPT OCMP OELMSET OGRDSET OGRDOPT OELMOPT OPCHSET
        OP2FMT OP2GM34 OMSGLVL PATVER PATVERS DBCCONV DBCDIAG DBCOVWRT DBDICT DBALL DBDN DBUP
        DBRCV GRDPNT GPWG GPECT EST IRES EPPRT NOCOMPS NOFISR SRCOMPS LSTRN NOELOF NOELOP NOGPF
        CURV CURVPLOT TINY BIGER BIGER1 BIGER2 S1 S1A S1G S1M S1AG S1AM NUMOUT NUMOUT1 NUMOUT2
        SRTOPT SRTELTYP PRGPST PRTMAXIM PRTBGPDT PRTCSTM PRTEQXIN PRTGPDT PRTGPL PRTGPTT PRTMGG
        PRTPG PRTRESLT PRTELAS PRTFAST PRTSEAM PRTWELD PROUT PDRMSG PLTMSG USETPRT USETSEL
        SEMAPPRT AUTOSPRT SPCGEN SPCSTR PNCHDB MESH F56 XFLAG RSCON UNITS UNITSYS HDF5 H5GM34
        ELEMGEOMOUT PARTGEOMOUT PARTMASSOUT H5MDL H5MTX H5NORDOF H5INFO PRINFACC STRTHR
        ELEMRSLTCORD""",
    "the solver, and its checks": """
        AUTOSPC AUTOSPCR AUTOMSET AUTOMPC EPZERO EPS MAXRATIO MAXRATI BAILOUT ASING MECHFIX MECHPRT
        NEWSEQ OLDSEQ SEQOUT MPCX SUPER ELEMITER ELITASPC SPARSEDR SOLLIB SOLVEMETHOD SPARSEITERTOL
        MAXSPARSEITER HASHASSM CHECKEL CHECKMAT CHKELSET CHKGPDIR RENUMOK DUPTOL RBE3COL RBE2FREE
        RBE3FREE WARNING GPFORCEMETHOD""",
    "how masses are lumped, which leaves their weight as it is": "COUPMASS",
    "shells, beams and contact, which are refused themselves": """
        K6ROT SNORM SNORMPRT SHLDAMP SHELLRNODE QR6ROT QRSHEAR SHEARP SHRTOQ4 OFFDEF TWBRBML PCOMPRM
        COMPMATT CONTFEL""",
    "dynamics, buckling, heat and aeroelasticity": """
        G GFL W3 W4 W3FL W4FL ALPHA1 ALPHA2 KDAMP KDAMPFL LFREQ HFREQ LFREQFL HFREQFL LMODES
        LMODESFL DFREQ FZERO DDRMM MODACC RESVEC RESVINER ENFMOTN DYNSPCF RMSINT ACOUT PREFDB ASCOUP
        AMLS EFFMASS BSHDAMP BUCKLE FOLLOWK FKSYMFAC TABS SIGMA EPSHT MAXIT AUNITS VREF Q MACH""",
    "the file's own optimization": """
        NASPRT NASPDV DESPCH DESPCH1 CDIF OPTEXIT SOFTEXIT DSNOKD DSZERO DPEPS""",
}
_IDLE = frozenset(name for names in _HARMLESS.values() for name in names.split())
#: What each turns on, and the values with which it does not.
_SWITCHES = {
    "INREL": ("inertia relief", ("0", "OFF", "NO")),
    "LGDISP": ("large displacements", ("-1", "0", "OFF", "NO")),
    "LGSTRN": ("large strains", ("0",)),
    "HEATSTAT": ("temperatures from a heat analysis", ("NO",)),
    "ALTRED": ("another reduction of the matrices", ("NO",)),
    "GRAVSET": ("GRAV on some nodes only", ("0",)),
    "RFORSET": ("RFORCE on some nodes only", ("0",)),
}
#: In small fields, nothing need part a name from its value.
_IN_COLUMNS = re.compile(r"PARAM {3}(?=[A-Z]\w{7}[^,]|.{8}[^A-Z,])(.{8})(.*)")


class _Parameter(NamedTuple):
    keyword: str
    name: str
    value: str
    line: Line

    def error(self, message: str) -> DeckError:
        return self.line.error(f"{self.keyword} {self.name[:40]} {message}")


def _words(text: str) -> list[str]:
    return re.findall(r"[^\s,=]+", text.upper())


def _of_card(card: Card) -> _Parameter:
    line = card.lines[0]
    words = _words(line.text)[1:]
    if "," not in line.text and (columns := _IN_COLUMNS.match(line.text.upper())):
        words = _words(columns[1]) + _words(columns[2])
    name, value, *_ = *words, "", ""
    return _Parameter(card.name, name, value, line)


def _of_command(command: Command) -> _Parameter:
    name, value, *_ = *_words(command.value), "", ""
    return _Parameter(command.name, name, value, command.line)


def _of_model(bulk: Bulk) -> Iterator[_Parameter]:
    """MDLPRM lists pairs of a name and a value."""
    for fields in bulk.each("MDLPRM"):
        for n in fields.filled(0)[::2]:
            yield _Parameter("MDLPRM", fields.text(n), fields.text(n + 1), fields.card.lines[0])


class Parameters:
    def __init__(self, bulk: Bulk, commands: list[Command]) -> None:
        self._bulk = bulk
        self._in_control = [_of_command(each) for each in commands if each.name == "PARAM"]
        self._in_bulk = list(map(_of_card, bulk.by_name.get("PARAM", [])))

    def mass_scale(self) -> float:
        """WTMASS. One in the case control replaces one in the bulk data."""
        for section in (self._in_control, self._in_bulk):
            if found := [each for each in section if each.name == "WTMASS"]:
                scale = found[0].line.number(found[0].value)
                for other in found[1:]:
                    if other.line.number(other.value) != scale:
                        raise other.error(f"was given another value in line {found[0].line.row}")
                return scale
        return 1.0

    def refuse_unsupported(self) -> None:
        for each in (*self._in_control, *self._in_bulk, *_of_model(self._bulk)):
            if each.name in _SWITCHES:
                what, off = _SWITCHES[each.name]
                if each.value.removesuffix(".") not in (*off, ""):
                    raise each.error(f"({what}) is not supported")
            elif each.name not in _IDLE and each.name != "WTMASS":
                raise each.error(
                    "is not supported, and leaving it out could change the answer; remove it if "
                    "you can do without"
                )
