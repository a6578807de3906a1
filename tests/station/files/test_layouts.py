"""Files written for these tests in the manner of tracers and lab software."""

import numpy as np
import pytest

from tests.station.files.curves import CELL_J, CELL_V, I, V, assert_curves, read, row, rows

PLAIN = rows("{},{}", V, I)
TABS = rows("{}\t{}", V, I)
SPACED = rows("  {:8.3f} {:10.4f}", V, I)

ONE_MODULE = {
    "no headings": PLAIN,
    "no headings, current first": rows("{1} {0}", V, I),
    "no headings, with a counter and power": rows("{n}\t{}\t{}\t{:.4f}", V, I, V * I),
    "no headings, a raw SMU buffer": rows(
        "{:+E},{:+E},+9.91E+37,{:+E},+2.15E+04", V, -I, 3 + V / 7
    ),
    "no headings, under a title and a count": "Module 7, second try\n22\n" + SPACED,
    "no headings, under a line of numbers": "25 1000 36\n" + SPACED,
    "no headings, under settings": "Stop voltage (V),21\nMax current (A),10\n" + PLAIN,
    "no headings, under results": "Isc,Voc,FF\n5.5,20.6,0.77\n\n" + PLAIN,
    "no headings, under a bare Isc and Voc": "5.5,20.6\n" + PLAIN,
    "no headings, under a bare Voc and Isc": "20.6,5.5\n" + PLAIN,
    "no headings, under three bare pairs": "5.5,20.6\n5.1,17.0\n1000,25\n" + PLAIN,
    "no headings, over a bare Isc and Voc": PLAIN + "5.5,20.6\n",
    "an SMU buffer on one line": row(np.column_stack([V, -I]).ravel()) + "\n",
    "an SMU buffer on one line, with resistance, time and status": rows(
        "{:+E},{:+E},+9.91E+37,{:+E},+2.15E+04", V, -I, 3 + V / 7
    ).replace("\n", ",")[:-1],
    "prefixes on the numbers": "V,I\n" + rows("{:g}k,{:.1f}m", V / 1e3, I * 1e3),
    "a name set off by spaces over tabs": "# voltage   roof_3.dat\n" + TABS,
    "headings parted by bars, under settings": "# V_1 = 0.0 (V); I_2 = 9.0 (A);\n"
    "# Voltage (V) |  Current (A)\n" + SPACED,
    "no headings, under settings in a row": "# I_1 = 9.0 (A); V_2 = 21.0 (V);\n" + SPACED,
    "x and y": "x,y\n" + PLAIN,
    "unknown language": "Jännite,Virta\n" + PLAIN,
    "comment heading": "# made by a script\n# Voltage (V) Current (A)\n" + SPACED,
    "comment heading with commas over spaces": "% U in V, I in A\n" + SPACED,
    "spaced heading with bare units": "Voltage V Current A\n" + SPACED,
    "spaced heading over units": "I U\nmA mV\n" + rows("{1:.1f} {0}", V * 1000, I * 1000),
    "units under some of the columns": " Nr.   Spannung      Strom\n            [V]       [mA]\n"
    + rows("{n:4} {:10.3f} {:10.1f}", V, I * 1000),
    "a tracking log below": "V,I\n" + PLAIN + "\nTime,V,I\n" + rows("{n},17.0{n},5.1", V),
    "a bias setting of zero": "Bias current (mA),0\nV,I\n" + PLAIN,
    "aligned with doubled tabs": "V\tI\n" + rows("{}\t\t{}", V, I),
    "tabs and spaces mixed": "V\tI\n" + TABS.replace("\t", " ", 5),
    "a rule under the heading": "| V | I |\n|---|---|\n" + rows("| {} | {} |", V, I),
    "blank rows": "\n\nV,I\n,\n" + PLAIN.replace("\n", "\n\n") + ",\n,\n",
    "quoted cells": '"V","I"\n' + rows('"{}","{}"', V, I),
    "quoted lines": '"V,I"\n' + rows('"{},{}"', V, I),
    "quoted decimal commas": "V,I\n" + rows('"{}","{}"', V, I).replace(".", ","),
    "a heading over two lines": '"Voltage\n(V)","Current\n(mA)"\n' + rows("{},{:.1f}", V, I * 1e3),
    "row names without a heading": '"V" "I"\n' + rows('"{n}" {} {}', V, I),
    "an unnamed index": ",V,I\n" + rows("{n},{},{}", V, I),
    "an index called i": "i,V,I\n" + rows("{n},{},{}", V, I),
    "an id for each point": "ID,V,I\n" + rows("{n},{},{}", V, I),
    "thousands separators": "U/mV;I/mA\n"
    + rows("{:_.1f};{:_.1f}", V * 1e3, I * 1e3).replace(".", ",").replace("_", "."),
    "units in the cells": rows("{} V,{:.1f}mA", V, I * 1000),
    "units in the settings": "Current unit: mA\nV,I\n" + rows("{},{:.1f}", V, I * 1000),
    "Fortran exponents": "V I\n" + rows("{:.6E} {:.6E}", V, I).replace("E", "D"),
    "a remark among the points": "V,I\n" + PLAIN.replace("\n9.0", "\n# range changed\n9.0"),
    "a page heading among the points": "V,I\n" + PLAIN.replace("\n9.0", "\nPage 2\nV,I\n9.0"),
    "key points below": "V,I\n" + PLAIN + "\nIsc,Voc\n5.5,20.6\n",
    "key points straight below": "V,I\n" + PLAIN + "Isc,5.5\nMPP,17.0,5.1\n",
    "a table of key points below": "V,I\n" + PLAIN + "Vmp,Imp\n17,5.1\n17.1,5.0\n17.2,4.9\n",
    "a mean below named rows": "cell,V,I\n" + rows("A,{},{}", V, I) + "Mean,10.5,4.6\n",
    "a mean below numbered rows": "n,V,I\n" + rows("{n},{},{}", V, I) + "Mean,10.5,4.6\n",
    "a log below": "V,I\n" + PLAIN + "\nTime (s),Temp (C)\n" + rows("{n},{}", V),
    "set point beside the reading": "Vset,Vmeas,I\n" + rows("{},{},{}", V + 0.01, V, I),
    "raw beside corrected": "Ucor[V],Icor[A],Uraw[V],Iraw[A]\n"
    + rows("{},{},{},{}", V * 1.02, I * 1.1, V, I),
    "one current in two units": "V,I (A),I (mA)\n" + rows("{},{},{:.1f}", V, I, I * 1000),
    "errors and a monitor cell": "V,V err,I,I std,Ref current (A)\n"
    + rows("{},0.1,{},0.02,0.15", V, I),
    "power and resistance": "Volts, Amps, Watts, Ohms\n" + rows("{},{},{},inf", V, I, V * I),
    "a clock that ticks during the scan": "time,V,I\n"
    + rows("2024-03-05 10:00:0{},{},{}", np.arange(22) // 5, V, I),
    "a status that comes and goes": "V,I,state\n" + rows("{},{},{}", V, I, ["ok", "hot"] * 11),
    "date and time among spaces": "Date V I\n" + rows("2024-03-05 10:00:00 {} {}", V, I),
    "a column of words and numbers": "V,I,range\n" + rows("{},{},{}", V, I, ["auto", "2"] * 11),
    "a remark after every point": "V,I\n" + PLAIN.replace("\n", "\n# settled\n"),
    "results to the side": "V,I,,Isc,5.5\n"
    + rows("{},{},,{}", V, I, ["Voc,20.6", "By,me", "FF,0.77", "Note,"] + [","] * 18),
    "one voltage for a clock of whole seconds": "t (s),V,I\n" + rows("{},{},{}", V // 6, V, I),
    "zeros after the last point": "V,I\n" + PLAIN + "0,0\n" * 8,
    "rows with headings": f"Voltage (V),{row(V)}\nCurrent (mA),{row((I * 1000).round(1))}\n",
    "rows with units": f"I;A;{row(I, ';')}\nU;V;{row(V, ';')}\n",
    "two bare rows": f"{row(V, ' ')}\n{row(I, ' ')}\n",
    "an SMU's front-panel buffer": "Style,Standard\nCapacity,100000\nCount,22\n"
    "Reading,Unit,Range Digits,Math,Value,Unit,Digits,Source Limit,Date,Time\n"
    + rows("{1},Amp DC,0.01,F,{0},Volt DC,20,F,03/25/2024,10:00:00", V, -I),
    "SMU software": "Instrument,2450\nSource Function,Voltage\nStart,0\nStop,21\nLimit,7\n\n"
    "Item,SMU-1 Time (s),SMU-1 Voltage (V),SMU-1 Current (A)\n"
    + rows("{n},{},{},{}", V / 9, V, -I),
    "numbered channels": "Smu1_Time(1)(1),Smu1_V(1)(1),Smu1_I(1)(1)\n"
    + rows("{},{},{}", V / 9, V, I),
    "a parameter analyser": "SetupTitle, Sweep\nDimension1, 22, 22\nDataName, V1, I1\n"
    + rows("DataValue, {}, {}", V, I),
    "a potentiostat with tags": "TAG\tCV\nVINIT\tPOTEN\t0.0\tF\tInitial E (V)\nCURVE\tTABLE\t22\n"
    "\tPt\tT\tVf\tIm\tVu\tSig\tIERange\tOver\n\t#\ts\tV vs. Ref.\tA\tV\tV\t#\tbits\n"
    + rows("\t{n}\t{}\t{}\t{}\t0.0\t{}\t9\t...........", V / 5, V, -I, V + 0.001),
    "a potentiostat with slashes": "Nb header lines : 3\nEi (V)    0,000\n"
    "mode\tox/red\ttime/s\tcontrol/V\tEwe/V\t<I>/mA\tcycle number\t(Q-Qo)/C\tI Range\tP/W\t\n"
    + rows(
        "2\t0\t{}\t{}\t{}\t{:.1f}\t1.0\t0.2\t41\t{}", V / 3, V + 0.1, V, -1e3 * I, V * I
    ).replace(".", ","),
    "a LabVIEW measurement file": "Separator\tTab\nDate\t2024/03/05\n***End_of_Header***\t\n\n"
    "Channels\t2\t\t\nSamples\t22\t22\t\nY_Unit_Label\tVolts\tAmps\t\nX_Dimension\tTime\tTime\t\n"
    "X0\t0.0\t0.0\t\nDelta_X\t1.0\t1.0\t\n***End_of_Header***\t\t\t\n"
    "X_Value\tUntitled\tUntitled 1\tComment\n" + rows("{n}.0\t{}\t{}", V, I),
    "headings listed one to a line": "Column 1: Current [mA]\nColumn 2: Voltage [V]\n[Data]\n"
    + rows("{1:.1f}\t{0}", V, I * 1000),
    "a field tracer": "Report Date,3/25/2024\nReport Time,10:31:02 AM\n,MEASUREMENTS,MODEL\n"
    "Pmax,88.1,90.2\nVmpp,17.0,17.2\nImpp,5.1,5.2\nVoc,20.6,20.9\nIsc,5.5,5.6\n\n"
    "IV Measurements:\nVOLTS,AMPS,WATTS\n" + rows("{},{},{}", V, I, V * I),
}


@pytest.mark.parametrize("name", ONE_MODULE)
def test_one_curve(tmp_path, name):
    assert_curves(read(tmp_path, ONE_MODULE[name]), (V, I))


PAIRS = rows("{0},{1},{0},{2}", V, I, I / 2)
SHARED = rows("{},{},{}", V, I, I / 2)
HALF = rows("{},{}", V, I / 2)


def long_rows(first, second):
    return rows(first + ",{},{}", V, I) + rows(second + ",{},{}", V, I / 2)


def numbered(letter):
    return ",".join(f"{letter}{n}" for n in range(len(V)))


TWO_MODULES = {
    "an id column": "curve,V,I\n" + long_rows("7", "3"),
    "names with a hash": "module,V,I\n" + long_rows("#a", "#2"),
    "names, then numbers": "id,V,I\n" + long_rows("A", "2"),
    "an id on the first row only": "id,V,I\na" + long_rows("", "").replace("\n,0.0,", "\nb,0.0,"),
    "interleaved ids": "id,V,I\n" + rows("a,{0},{1}\nb,{0},{2}", V, I, I / 2),
    "interleaved light levels": "G (W/m2),V,I\n" + rows("1000,{0},{1}\n500,{0},{2}", V, I, I / 2),
    "timestamps": "Fecha,Tensión,Corriente\n" + long_rows("24/03/2024 10:00", "01/04/2024 10:05"),
    "nothing but a restart": "V,I\n" + PLAIN + HALF,
    "a blank line, no headings": PLAIN + "\n" + HALF,
    "ids and no headings": long_rows("1", "2"),
    "a title between": "V,I\nCurve 1\n" + PLAIN + "Curve 2\n" + HALF,
    "two tables": "Sample: a\nV,I\n" + PLAIN + "\nSample: b\nV,I\n" + HALF,
    "two tables in different units": "V,I\n" + PLAIN + "I (mA),V\n" + rows("{1},{0}", V, I * 500),
    "column pairs": "V1,I1,V2,I2\n" + PAIRS,
    "column pairs, current first": "I,V,,I,V\n" + rows("{1},{0},,{2},{0}", V, I, I / 2),
    "column pairs, no headings": PAIRS,
    "column pairs with power": "V,I,P,V,I,P\n"
    + rows("{0},{1},{3},{0},{2},{3}", V, I, I / 2, V * I),
    "voltages, then currents": "V_a,V_b,I_a,I_b\n" + rows("{0},{0},{1},{2}", V, I, I / 2),
    "one voltage": "Voltage,Current 1,Current 2,Mean current\n"
    + rows("{},{},{},{}", V, I, I / 2, I * 0.75),
    "one voltage and names": "Voltage,east,west\n" + SHARED,
    "one voltage and light levels": "V,1000 W/m2,500 W/m2\n" + SHARED,
    "a title that names both axes": "Current voltage curve,,\nVoltage,east,west\n" + SHARED,
    "samples called control and treated": "V,Control (A),Treated (A)\n" + SHARED,
    "one voltage and numbers": "V,1000,500\n" + SHARED,
    "names over the units": "Voltage,Cell A,Cell B\nV,A,A\n" + SHARED,
    "names under the units": "Voltage,Current,Current\nV,A,A\n,east,west\n" + SHARED,
    "pairs of rows": f"V,{row(V)}\nI,{row(I)}\nV,{row(V)}\nI,{row(I / 2)}\n",
    "pairs of named rows": f"a,V,{row(V)}\na,I,{row(I)}\nb,V,{row(V)}\nb,I,{row(I / 2)}\n",
    "a row of voltages": f"Voltage,{row(V)}\neast,{row(I)}\nwest,{row(I / 2)}\n",
    "voltages as headings": f"time,{row(V)}\n2024-03-05 10:00,{row(I)}\n"
    f"2024-03-05 10:05,{row(I / 2)}\n",
    "numbered headings": f"id,Isc,{numbered('V')},{numbered('I')}\n"
    f"a,5.5,{row(V)},{row(I)}\nb,2.7,{row(V)},{row(I / 2)}\n",
    "a count and then the values": "Time,Isc (A),Pairs (n),I-V curve I values,I-V curve V values\n"
    f"2024-03-05T10:00:00,5.5,22,{row(I)},{row(V)}\n"
    f"2024-03-05T10:05:00,2.7,22,{row(I / 2)},{row(V)}\n",
    "a count and unnamed values": "Site,Roof\nTime,POA irradiance (W/m2),Isc (A),Data pairs\n"
    f"2024-03-05T10:00:00,900,5.5,22,{row(I)},{row(V)}\n"
    f"2024-03-05T10:05:00,450,2.7,22,{row(I / 2)},{row(V)}\n",
    "lists in cells": f'id,voltage,current\na,"[{row(V)}]","[{row(I)}]"\n'
    f'b,"[{row(V)}]","[{row(I / 2)}]"\n',
}


@pytest.mark.parametrize("name", TWO_MODULES)
def test_two_curves(tmp_path, name):
    assert_curves(read(tmp_path, TWO_MODULES[name]), (V, I), (V, I / 2))


DENSITY = rows("{}\t{}", CELL_V, -CELL_J)
ONE_CELL = {
    "area with its unit after it": "Device Area = 0.25 cm2\nV\tJ (mA/cm2)\n" + DENSITY,
    "area in a sentence": "# T=25C, Area=25 mm^2, light on\nV\tJ (mA cm-2)\n" + DENSITY,
    "area without a colon": "Area 0,25 cm²\nU [V]\tj [mA/cm²]\n" + DENSITY.replace(".", ","),
    "area for each pixel": "Cell area(cm^2)\t[0.25, 0.25, 0.25]\nV\tJ/mA.cm^-2\n" + DENSITY,
    "area below": "V\tJ_mA_per_cm2\n" + DENSITY + "\nActive area (cm2):\t0.25\n",
    "area to the side": "V\tJ (mA/cm2)\t\tSample\ta\n"
    + DENSITY.replace("\n", "\t\tArea (cm2)\t0.25\n", 1),
    "area in a column": "V\tJ (A/m2)\tArea (m2)\n" + rows("{}\t{}\t2.5e-5", CELL_V, CELL_J * 10),
    "no unit but the file's Jsc": "Area = 0.25 cm2\nJsc (mA/cm2)\t-22.0\nVoltage\tCurrent1\n"
    + DENSITY,
    "no unit but the file's Isc": "Isc: 5.5 mA\nVoc: 1100 mV\nV\tI\n"
    + rows("{}\t{}", CELL_V * 1000, CELL_J / 4),
    "no unit but the usual one": "Area (cm2)\t0.25\nVoltage\tCurrentDensity\n" + DENSITY,
    "no unit but a table of results": "Time [h]\tJSC [mA/cm2]\tVoc [V]\tArea [mm2]\n"
    "0\t-22\t1.1\t25\n\nU [V]/Exposure [h]\t0\n" + DENSITY,
    "density and current without units": "Voltage\tCurrentDensity\tCurrent\n"
    + rows("{}\t{}\t{}", CELL_V, CELL_J, CELL_J / 4000),
    "magnitudes": "V\t|I| (mA)\n" + rows("{}\t{}", CELL_V, abs(CELL_J) / 4),
}


@pytest.mark.parametrize("name", ONE_CELL)
def test_one_cell(tmp_path, name):
    [sweep] = read(tmp_path, ONE_CELL[name])
    assert not sweep.per_area
    assert_curves([sweep], (CELL_V, CELL_J / 4000))


def test_column_pairs_of_different_lengths(tmp_path):
    text = "V,I,V,I\n" + rows("{0},{1},{0},{2}", V[:9], I[:9], I[:9] / 2)
    for longer, expected in (
        (",,{},{}", [(V[:9], I[:9]), (V, np.r_[I[:9] / 2, I[9:]])]),
        ("{},{}", [(V, I), (V[:9], I[:9] / 2)]),
    ):
        assert_curves(read(tmp_path, text + rows(longer, V[9:], I[9:])), *expected)


def test_curves_are_named_after_their_place_in_the_file(tmp_path):
    for layout, names in {
        "an id column": ["7", "3"],
        "a title between": ["Curve 1", "Curve 2"],
        "nothing but a restart": ["scan 1", "scan 2"],
        "one voltage and names": ["east", "west"],
        "names under the units": ["east", "west"],
    }.items():
        origins = [sweep.details["origin"] for sweep in read(tmp_path, TWO_MODULES[layout])]
        assert origins == [{"file": "curve.dat", "curve": name} for name in names]
