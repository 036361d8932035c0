"""The same four samples, in the shapes in which historians and loggers export them."""

import pytest

from lineshaft import FileError
from tests.harness.imports import notes, samples, values

T1, T2 = "2025-03-14 10:00:00", "2025-03-14 10:00:30"
BOTH = [[(T1, 20.5), (T2, 21.25)], [(T1, 7.0), (T2, None)]]

SHAPES = {
    "plain": f"time,a,b\n{T1},20.5,7\n{T2},21.25,Bad\n",
    "time last": f"a,b,when\n20.5,7,{T1}\n21.25,I/O Timeout,{T2}\n",
    "titles, units and totals": f"""Shift report,,
        Printed,2025-03-20 08:00,
        Line,3,

        Time,a,b
        ,°C,bar
        {T1},20.5,7
        {T2},21.25,#N/A
        ,,
        Average,20.875,7
        End of report""",
    "comments and a repeated header": f"""# logger 7, started 2025-03-14
        time;a;b
        s;°C;bar
        {T1};20,5;7
        # restarted
        time;a;b
        s;°C;bar
        {T2};21,25;---""",
    "aligned with spaces": """Date        Time      a      b
        2025-03-14  10:00:00  20.5   7
        2025-03-14  10:00:30  21.25  NaN""",
    "output of a database": f"""  time | a | b
        -----+---+---
        {T1} | 20.5 | 7
        {T2} | 21.25 | NULL
        (2 rows)""",
    "index of a data frame": f",time,a,b\n0,{T1},20.5,7\n1,{T2},21.25,nan\n",
    "units in the cells": f"Time,a,b\n{T1},20.5 °C,7%\n{T2},21.25 °C,undefined\n",
    "PI DataLink, a time for each tag": """a,,b,
        14-Mar-25 10:00:00,20.5,14-Mar-25 10:00:00,7
        14-Mar-25 10:00:30,21.25,14-Mar-25 10:00:30,I/O Timeout""",
    "PI DataLink, with counts": """,a,,b
        Number of Values:,2,Number of Values:,2
        14-Mar-25 10:00:00,20.5,14-Mar-25 10:00:00,7
        14-Mar-25 10:00:30,21.25,14-Mar-25 10:00:30,Shutdown""",
    "PI DataLink, sampled": """Start,14-Mar-25 10:00:00,
        End,14-Mar-25 10:01:00,
        Interval,30s,

        ,a,b
        14-Mar-25 10:00:00,20.5,7
        14-Mar-25 10:00:30,21.25,[-11059] No Good Data For Calculation""",
    "tags above their pairs": f"""a,,b,
        Timestamp,Value,Timestamp,Value
        {T1},20.5,{T1},7
        {T2},21.25,{T2},Bad Input""",
    "WinCC panel": """"VarName";"TimeString";"VarValue";"Validity";"Time_ms"
        "a";"14.03.2025 10:00:00";20,5;1;45730416666,6667
        "b";"14.03.2025 10:00:00";7;1;45730416666,6667
        "$RT_OFF$";"14.03.2025 10:00:10";0;2;45730416782,4074
        "a";"14.03.2025 10:00:30";21,25;1;45730417013,8889
        "b";"14.03.2025 10:00:30";0;0;45730417013,8889
        "$RT_COUNT$";6;;;""",
    "FactoryTalk, narrow": """;Date,Time,Millitm,Tagname,Value,Status,Marker
        03/14/2025,10:00:00,000,a,    20.50000000, ,B
        03/14/2025,10:00:00,000,b,     7.00000000, ,B
        03/14/2025,10:00:30,000,a,    21.25000000, ,E
        03/14/2025,10:00:30,000,b,     0.00000000,E,E""",
    "FactoryTalk, wide": """Date,Time,Millitm,Marker,a,Sts_00,b,Sts_01
        03/14/2025,10:00:00,0,,20.5,,7,
        03/14/2025,10:00:30,0,,21.25,,0,U""",
    "Ignition, wide": "t_stamp,a,b\n1741946400000,20.5,7\n1741946430000,21.25,null\n",
    "Ignition, tables": """tagpath,intvalue,floatvalue,stringvalue,datevalue,dataintegrity,t_stamp
        a,NULL,20.5,NULL,NULL,192,1741946400000
        b,7,NULL,NULL,NULL,192,1741946400000
        a,NULL,21.25,NULL,NULL,192,1741946430000
        b,7,NULL,NULL,NULL,516,1741946430000""",
    "Wonderware": f"""DateTime,TagName,Value,vValue,Quality,QualityDetail,OPCQuality,wwResolution
        {T1}.0000000,a,20.5,20.5,133,192,192,30000
        {T1}.0000000,b,7,7,0,192,192,30000
        {T2}.0000000,a,21.25,21.25,0,192,192,30000
        {T2}.0000000,b,NULL,NULL,1,24,24,30000""",
    "Kepware, narrow": f"""id,Log_NAME,Log_NUMERICID,Log_VALUE,Log_TIMESTAMP,Log_QUALITY
        1,a,0,20.5,{T1}.000,192
        2,b,0,7,{T1}.000,192
        3,a,0,21.25,{T2}.000,192
        4,b,0,0,{T2}.000,0""",
    "OPC UA": f"""NodeId,Value,StatusCode,SourceTimestamp,ServerTimestamp
        a,20.5,0x00000000,{T1}Z,2025-03-14T10:00:01Z
        a,21.25,0x00000000,{T2}Z,2025-03-14T10:00:31Z
        b,7,0x00000000,{T1}Z,2025-03-14T10:00:01Z
        b,,0x80310000,{T2}Z,2025-03-14T10:00:31Z""",
    "long, with units": f"""Tag\tDescription\tTimestamp\tValue\tUnit\tStatus
        a\tOven\t{T1}\t20.5\t°C\tGood
        b\tPump\t{T1}\t7\tbar\tGood
        a\tOven\t{T2}\t21.25\t°C\tGood
        b\tPump\t{T2}\t7\tbar\tBad""",
    "long, without a header": f"a,{T1},20.5\nb,{T1},7\na,{T2},21.25\nb,{T2},Bad\n",
    "Graphtec": """Model,GL840
        Sampling interval,30s
        Start time,2025-03-14,10:00:00
        End time,2025-03-14,10:00:30
        AMP settings
        CH,Signal name,Input,Range,Filter,Span
        CH1,"Oven",TEMP,TC_K,Off,2000.0,-200.0,degC
        CH2,"Pump",DC,10V,Off,10.0,-10.0,V
        CH3,"Fan",DC,10V,Off,10.0,-10.0,V
        Data
        Number,Date&Time,ms,a,b
        NO.,Time,ms,degC,V
        1,2025/03/14 10:00:00,0,+  20.5,+ 7.000
        2,2025/03/14 10:00:30,0,+ 21.25,+++++++""",
    "Yokogawa": """"Recorder","Data Viewer","R8.01"
        "Start Time","2025/03/14","10:00:00",0.000
        "Stop Time","2025/03/14","10:00:30",0.000
        ,,"Tag","a","b"
        ,,"Unit","°C","bar"
        "Date","Time","sec",,
        "2025/03/14","10:00:00",0.000,20.5,7
        "2025/03/14","10:00:30",0.000,21.25,+OVER""",
    "Campbell": f""""TOA5","Mast","CR300","1","Std.10","CPU:a.CR300","7","Fast"
        "TIMESTAMP","RECORD","a","b"
        "TS","RN","Deg C","bar"
        "","","Avg","Smp"
        "{T1}",11,20.5,7
        "{T2}",12,21.25,"NAN"
        """,
    "HOBO": """"Plot Title: Store"
        "#","Date Time, GMT-05:00","a","b","Stopped"
        1,03/14/25 05:00:00 AM,20.5,7
        2,03/14/25 05:00:30 AM,21.25,-""",
    "InfluxDB, two tables": """#datatype,string,long,dateTime:RFC3339,double,string,string
        ,result,table,_time,_value,_field,_measurement
        ,_result,0,2025-03-14T10:00:00Z,20.5,a,oven
        ,_result,0,2025-03-14T10:00:30Z,21.25,a,oven

        #datatype,string,long,dateTime:RFC3339,long,string,string
        ,result,table,_time,_value,_field,_measurement
        ,_result,1,2025-03-14T10:00:00Z,7,b,pump
        ,_result,1,2025-03-14T10:00:30Z,NaN,b,pump""",
    "Home Assistant": """entity_id,state,last_changed
        a,20.5,2025-03-14T10:00:00.000Z
        a,21.25,2025-03-14T10:00:30.000Z
        b,7,2025-03-14T10:00:00.000Z
        b,unavailable,2025-03-14T10:00:30.000Z""",
    "seconds from a title": """Start time: 2025-03-14 10:00:00
        Time (s),a,b
        0,20.5,7
        30,21.25,NaN""",
    "times of day under a date": "Date:,14.03.2025\nTime,a,b\n10:00:00,20.5,7\n10:00:30,21.25,NaN",
    "a column for each part": """Year,Month,Day,Hour,Minute,Second,a,b
        2025,3,14,10,0,0,20.5,7
        2025,3,14,10,0,30,21.25,NaN""",
    "a quality for each signal": f"""time,a,a quality,b,b quality
        {T1},20.5,good,7,good
        {T2},21.25,good,,bad""",
    "local time beside UTC": f"""Time (local),Time (UTC),a,b
        2025-03-14 11:00:00,{T1},20.5,7
        2025-03-14 11:00:30,{T2},21.25,Bad""",
}


def flush(text):
    return text.replace("\n        ", "\n")


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_samples(saved, any_blocks, shape):
    assert samples(saved(flush(SHAPES[shape]))) == dict(zip("ab", BOTH, strict=True))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (
            f'"a Time";"a ValueY";"b Time";"b ValueY"\n{T1};20,5;{T1};7\n{T2};21,25;{T2};Bad',
            ["a ValueY", "b ValueY"],
        ),
        (
            "id,a_VALUE,a_TIMESTAMP,a_QUALITY,b_VALUE,b_TIMESTAMP,b_QUALITY\n"
            f"1,20.5,{T1},192,7,{T1},192\n2,21.25,{T2},192,0,{T2},0",
            ["a_VALUE", "b_VALUE"],
        ),
        (f"{T1},20.5,7\n{T2},21.25,Bad", ["column 2", "column 3"]),
        (f"time,x,x\n{T1},20.5,7\n{T2},21.25,Bad", ["x", "x (2)"]),
        (f"time,101,102\n{T1},20.5,7\n{T2},21.25,Bad", ["101", "102"]),
        (f",Oven,Pump\ntime,x,x\n{T1},20.5,7\n{T2},21.25,Bad", ["Oven/x", "Pump/x"]),
        (f'time,"Flow\nm3/h",/a//#\n{T1},20.5,7\n{T2},21.25,Bad', ["Flow m3/h", "a/(#)"]),
        (
            f"time,host,_field,_value\n{T1},p,x,20.5\n{T2},p,x,21.25\n{T1},q,x,7\n{T2},q,x,Bad",
            ["p/x", "q/x"],
        ),
        (f"time,id,value\n{T1},1,20.5\n{T1},2,7\n{T2},1,21.25\n{T2},2,Bad", ["1", "2"]),
        (f"PI Tag,Time,Value\n#1,{T1},20.5\n#1,{T2},21.25\nb,{T1},7\nb,{T2},Bad", ["#1", "b"]),
        (f"time,tag,value,Max\n{T1},p,20.5,7\n{T2},p,21.25,Bad", ["p", "p/Max"]),
        (f"time,Seconds,V\n{T1},20.5,7\n{T2},21.25,Bad", ["Seconds", "V"]),
        (f"time,a (K),b (K),b (K) Status\n{T1},20.5,7,OK\n{T2},21.25,7,Bad", ["a (K)", "b (K)"]),
        (f"time,oven,x\n{T1},p,20.5\n{T1},q,7\n{T2},p,21.25\n{T2},q,Bad", ["p/x", "q/x"]),
        (f"time,device_id,x\n{T1},1,20.5\n{T2},1,21.25\n{T1},2,7\n{T2},2,Bad", ["1/x", "2/x"]),
    ],
)
def test_signals_are_named_as_written_and_never_merged(saved, text, names):
    assert samples(saved(text)) == dict(zip(names, BOTH, strict=True))


def test_signals_with_times_of_their_own_may_end_early(saved, any_blocks):
    later = "".join(f",,2025-03-14 11:0{minute}:00,{minute}\n" for minute in range(9))
    found = samples(saved(f"Time,a,Time,b\n{T1},1,{T2},9\n{later}"))
    assert found["a"] == [(T1, 1)]
    assert found["b"][:2] == [(T2, 9), ("2025-03-14 11:00:00", 0)]
    assert len(found["b"]) == 10


def test_columns_that_only_sound_like_times_and_qualities_are_signals(saved):
    header = "time,T,Cycle time,Last service,Run time,Quality,Status,Good,Value,Offset"
    row = "25000,12.5,2024-01-20 08:00:00,12:30:00,97,Error,5,1,2"
    assert values(saved(f"{header}\n{T1},{row}\n{T2},{row}")) == {
        name: [cell if ":" in cell or cell == "Error" else float(cell)] * 2
        for name, cell in zip(header.split(",")[1:], row.split(","), strict=True)
    }


@pytest.mark.parametrize(
    ("codes", "expected"),
    [
        (["192", "64", "0"], [1, (1, "uncertain"), None]),
        (["0", "1073741824", "2147483648"], [1, (1, "uncertain"), None]),
        (
            ["Good", "Uncertain_LastUsableValue", "BadCommunicationError"],
            [1, (1, "uncertain"), None],
        ),
        (["0x80", "0x4C", "0x18"], [1, (1, "uncertain"), None]),
        (["Good", "Substituted", "Sensor Failure"], [1, (1, "uncertain"), None]),
        (["0", "0", "0"], [1, 1, 1]),
        (["100", "0", ""], [1, None, 1]),
    ],
)
@pytest.mark.parametrize("name", ["quality", "Status"])
def test_quality_codes_are_read_by_their_kind(saved, name, codes, expected):
    rows = "".join(f"2025-03-14 10:0{i},a,1,{code}\n" for i, code in enumerate(codes))
    assert values(saved(f"time,tag,value,{name}\n{rows}")) == {"a": expected}


@pytest.mark.parametrize(
    ("text", "message", "way_out", "expected"),
    [
        (
            f"time,tag,value,quality\n{T1},a,1,0\n{T2},a,2,1",
            "csv:2: '0' in \"quality\" may be a good quality or a bad one.*--good",
            {"good": ["0"]},
            {"a": [1, None]},
        ),
        (
            f"time,a\n{T1},1\n2025-03-14 1O:00,5\n{T2},2",
            "csv:3: in \"time\" '2025-03-14 1O:00' is no time.*--skip-bad-rows",
            {"skip_bad_rows": True},
            {"a": [1, 2]},
        ),
        (f"time,a\n,5\n{T1},1\n", "csv:2: .* no time", {"skip_bad_rows": True}, {"a": [1]}),
        (f"time,a\n{T1},1\n2025-03-1x,2", "csv:3: .* no time", {"skip_bad_rows": True}, {"a": [1]}),
        (f"time,a\n{T1},1\n{T2},2,5", "csv:3: has 3 cells", {"skip_bad_rows": True}, {"a": [1]}),
        (
            f"time,tag,value\n{T1},a,1\n{T2},,2",
            "csv:3: .* no signal",
            {"skip_bad_rows": True},
            {"a": [1]},
        ),
        (
            f"time,a,b\n{T1},1,2\ntime,b,a\n{T2},3,4",
            "csv:3: starts another table.*--header",
            {"header": 3},
            {"b": [3], "a": [4]},
        ),
        (
            "x,a\n45000,1\n45001,2",
            "no time column.*--time-column",
            {"time_columns": ["x"]},
            {"a": [1, 2]},
        ),
        ("time,a\n0,1\n1,2", "csv:2: .* no date.*--start", {"start": T1}, {"a": [1, 2]}),
        (
            f"time,a\n{T1},900 W\n{T2},1.2 kW",
            "csv:3: '1.2 kW' in \"a\" follows values in W.*--text",
            {"text": ["a"]},
            {"a": ["900 W", "1.2 kW"]},
        ),
    ],
)
def test_doubt_is_refused_with_the_row_and_the_way_out(
    saved, any_blocks, text, message, way_out, expected
):
    with pytest.raises(FileError, match=message):
        values(saved(text))
    assert values(saved(text), **way_out) == expected


def test_verdict_on_a_product_spoils_no_measurement(saved):
    found = values(saved(f"time,length,Quality\n{T1},5.1,OK\n{T2},5.9,NOK"))
    assert found == {"length": [5.1, 5.9], "Quality": ["OK", "NOK"]}


def test_duration_beside_a_date_is_no_time_of_day(saved):
    assert samples(saved("Date,Downtime\n2025-03-14,01:30")) == {
        "Downtime": [("2025-03-14 00:00:00", "01:30")]
    }


def test_columns_and_signals_can_be_left_out_or_named(saved):
    file = saved(f"time,tag,value\n{T1},a,1\n{T1},b,2")
    assert values(file, ignore=["b"]) == {"a": [1]}
    with pytest.raises(FileError, match=r'no column or signal "tagg".*"tag"'):
        values(file, ignore=["tagg"])
    file = saved(f"time,cell,x,y\n{T1},1,5,6\n{T1},2,7,8")
    assert values(file, name_columns=["cell"], ignore=["4"]) == {"1/x": [5], "2/x": [7]}


def test_rows_that_are_left_out_or_repeat_a_time_are_told(saved):
    told = notes(saved(f"time,a\n{T1},1\nPower failed\n{T1},2\n{T2},3\nTotal,6"))
    assert "csv:4: '2025-03-14 10:00:00' repeats the time" in told
    assert "csv:3: 'Power failed'" in told
    assert "csv:6: 'Total 6'" in told
