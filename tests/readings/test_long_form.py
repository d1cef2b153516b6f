import pytest
from numpy import nan

from estimators.errors import InputError
from tests.readings.logs import assert_columns, notes, read


@pytest.mark.parametrize(
    "text",
    [
        "time,A,A_quality,B,B_quality|@1,1,Good,0,Bad|@2,2,Good,3,Good",
        "time,A,Status,B,Status|@1,1,OK,12x,Comm Fail|@2,2,OK,3,OK",
        "time,A.Value,A.Quality,B.Value,B.Quality|@1,1,192,0,24|@2,2,192,3,192",
        "time,tag,value,quality|@1,A,1,|@1,B,0,Uncertain|@2,A,2,|@2,B,3,",
        "time,tag,value,Questionable|@1,A,1,False|@1,B,0,True|@2,A,2,False|@2,B,3,False",
        "TagName,Value,DateTime|A,1,@1|B,3,@2|A,2,@2|A,2,@2",
    ],
)
def test_flags_and_long_forms(text):
    assert_columns(read(text), {"A": [1, 2], "B": [nan, 3]})


def test_an_equipment_status_is_no_flag():
    frame = read("time,P,P_status,quality|@1,5,On,0.9|@2,6,Off,0.8")
    assert_columns(frame, {"P": [5, 6], "P_status": [1, 0], "quality": [0.9, 0.8]})


def test_codes_whose_meaning_varies_need_good():
    text = "time,tag,value,status|@1,A,1,0|@2,A,2,1"
    with pytest.raises(InputError, match="good="):
        read(text)
    assert_columns(read(text, good=[0]), {"A": [1, nan]})
    assert_columns(read(text, quality=False), {"A": [1, 2]})


def test_each_tag_has_its_own_kind_and_unit():
    frame = read("time,tag,value,unit|@1,A,1,kg/h|@1,P,On,|@1,G,grade A,|@1,A,1.5,kg/h")
    assert_columns(frame, {"A": [1, 1.5], "P": [1, nan]})
    assert frame.attrs["units"] == {"A": "kg/h"} and "G holds text" in notes(frame)
    with pytest.raises(InputError, match="one unit"):
        read("time,tag,value,unit|@1,A,1,kg|@2,A,1,t")


def test_a_long_form_with_unusual_names_is_not_taken_for_one_tag():
    text = "time,who,x|@1,a,1|@1,b,2|@2,a,3|@2,b,4"
    with pytest.raises(InputError, match="long="):
        read(text)
    assert_columns(read(text, long=("who", "x")), {"a": [1, 3], "b": [2, 4]})
    assert len(read(text, long=False)) == 4


def test_without_times():
    assert_columns(read("tag,value|A,1|B,2"), {"A": [1], "B": [2]})
    text = "batch,tag,value|7,A,1|8,B,4|8,A,3|7,B,2"
    with pytest.raises(InputError, match="index="):
        read(text)
    assert_columns(read(text, index="batch"), {"A": [1, 3], "B": [2, 4]})


def test_a_flow_named_q_is_no_flag():
    assert_columns(read("time,A,Q|@1,1,192|@2,2,180"), {"A": [1, 2], "Q": [192, 180]})
    assert_columns(read("time,A,qc|@1,1,Bad|@2,2,Bad"), {"A": [1, 2], "qc": [nan, nan]})
