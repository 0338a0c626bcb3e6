"""Names in the code pages that spreadsheets save in, in tables of cases, towns and flows."""

import pytest

import epigrid as eg
from epigrid.io.text import decode

NAMES = {
    "cp1252": ["Genève Orléans Besançon", "Tromsø Bodø Ålesund", "Logroño Cádiz", "Ísafjörður Þórshöfn Garðabær"],
    "cp1250": ["Łódź Gdańsk Poznań Białystok", "Plzeň Třebíč Děčín Přerov Kroměříž Ústí Havlíčkův"],
    "cp1254": ["İstanbul Şanlıurfa Muğla Aydın Eskişehir Çankırı"],
    "cp1251": ["Москва Казань Пермь", "Київ Львів Харків"],
    "koi8_r": ["Москва Казань Пермь"],
    "cp1253": ["Αθήνα Πάτρα Θεσσαλονίκη"],
    "gbk": ["湖北 广东 浙江省 北京市"],
    "big5": ["臺北市 高雄市 花蓮縣"],
    "shift_jis": ["東京都 大阪府 さいたま市 札幌市"],
    "cp949": ["서울특별시 부산 대구 경기도"],
}


@pytest.mark.parametrize(("page", "names"), [(page, names) for page, listed in NAMES.items() for names in listed])
def test_a_few_names_tell_the_page(page, names):
    text = "town,people\n" + "".join(f"{name},10\n" for name in names.split())
    assert decode(text.encode(page))[0] == text


@pytest.mark.parametrize(
    ("page", "names"), [("cp1250", ("Łódź", "Plzeň")), ("gbk", ("湖北", "广东")), ("cp1250", ("Jičín", "Brno"))]
)
def test_a_name_that_is_asked_for_settles_the_page(tmp_path, page, names):
    (tmp_path / "a.csv").write_bytes(
        "date,region,cases\n2020-03-01,{},10\n2020-03-01,{},20\n".format(*names).encode(page)
    )
    assert eg.cases(tmp_path / "a.csv", where={"region": names[0]}).values.tolist() == [10]
    assert eg.cases(tmp_path / "a.csv", names[0]).values.tolist() == [10]
    files = {"t.csv": "name,population\n{},100\n{},200\n", "f.csv": "origin,destination,flow\n{},{},5\n"}
    world = {"kind": "cities", "towns": {"file": "t.csv"}, "flows": {"file": "f.csv"}}
    start = {"I": {"count": 1, "place": names[0]}}
    text = eg.Scenario(disease={"S -> I": {"by": "I", "chance": 0}}, world=world, start=start, days=1).to_toml()
    scenario = eg.loads(text, {name: table.format(*names).encode(page) for name, table in files.items()})
    assert eg.run(scenario, by_place=True).places == names


def test_a_doubt_is_said():
    with pytest.warns(eg.EpigridWarning, match='in doubt.*"Gyõr" where cp1250 has "Győr".*save it as UTF-8'):
        decode("Győr,1".encode("cp1250"))
