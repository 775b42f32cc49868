"""What of a script is passed to the engine, and what is skipped. All else refuses the file.

A `.dss` file is a program. It can start others, load libraries and write files.
"""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# These change the circuit, and touch nothing outside it.
PASSED_COMMANDS = _words(
    """clear clearall enable disable open close calcvoltagebases setkvbase setbusxy makebuslist
    reprocessbuses reconductor setloadandgenkv"""
)
# These only report, draw or prepare a study.
SKIPPED_COMMANDS = _words(
    """show plot export visualize summary dump help about ? get panel formedit totals totalpowers
    voltages currents powers seqvoltages seqcurrents seqpowers puvoltages losses phaselosses
    cktlosses classes userclasses zsc zsc10 zsc012 zscrefresh ysc varvalues varnames variable vdiff
    nodediff nodelist allpceatbus allpdeatbus addbusmarker clearbusmarkers interpolate rotate
    giscoords uuids guids di_plot comparecases yearlycurves closedi exportoverloads
    exportvviolations relcalc calcincmatrix calcincmatrix_o calclaplacian refine_buslevels reset
    sample next init buildy cleanup finishtimestep wait"""
)
# Any other option steers a study or its output, and is skipped.
PASSED_OPTIONS = _words(
    """voltagebases defaultbasefrequency basefrequency loadmult genmult normvminpu normvmaxpu
    controlmode maxcontroliter maxiterations algorithm earthmodel longlinecorrection loadmodel
    allocationfactors cfactors allowduplicates cktmodel bus terminal"""
)

METERS = _words("monitor energymeter sensor fmonitor")  # They write files, and change no flow.
LIBRARIES = _words("usermodel shaftmodel dynadll")
DROPPED_PROPERTIES = _words("debugtrace memorymapping")
SHAPES = _words("loadshape tshape priceshape")  # Their only action that writes no file normalises.
DATA_FILES = ("file", "sngfile", "dblfile")  # as in mult=(file=day.csv)
