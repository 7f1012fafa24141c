"""Text that is not in UTF-8 is read in its own script, or refused."""

import io

import pandas as pd
import pytest

import panelcraft as pc

PLACES = [
    ("cp1251", "Москва"),
    ("cp1251", "Москва Казань Самара Пермь"),
    ("cp1251", "МОСКВА КАЗАНЬ САМАРА"),
    ("cp1251", "Київ Львів Одеса Харків"),
    ("koi8-r", "Москва Казань Самара Пермь"),
    ("cp866", "Москва Казань Самара Пермь"),
    ("cp1253", "Αττική Κρήτη Θεσσαλία Ήπειρος"),
    ("cp1255", "ירושלים חיפה אשדוד נתניה"),
    ("cp874", "กรุงเทพมหานคร เชียงใหม่ ภูเก็ต"),
    ("cp932", "東京都 大阪府 北海道 トヨタ"),
    ("euc-jp", "東京都 大阪府 北海道 トヨタ"),
    ("cp949", "서울 부산 대구 경기도"),
    ("cp950", "臺北市 高雄市 新竹縣"),
    ("gb18030", "吉林 福建"),
    ("gb18030", "万科A ST康美 平安银行"),
    ("cp1250", "Łódzkie Śląskie Małopolskie Świętokrzyskie"),
    ("cp1250", "Středočeský Plzeňský Jihočeský Vysočina Třebíč"),
    ("cp1254", "İstanbul Muğla Eskişehir Aydın"),
    ("cp1257", "Šiaulių Panevėžys Klaipėda Marijampolė Telšių"),
    ("cp1252", "Italië België Brazilië Australië Indonesië"),
    ("cp1252", "Tromsø Bodø Genève Liège Forlì"),
    ("cp1252", "McDonald’s Nestlé Škoda"),
]


def table(names, encoding):
    return ("id,x\n" + "".join(f"{name},1.5\n" for name in names.split())).encode(encoding)


@pytest.mark.parametrize(("encoding", "names"), PLACES, ids=lambda value: value if value.isascii() else "")
def test_names_keep_their_script(read, encoding, names):
    with pytest.warns(pc.PanelcraftWarning, match=f"read as {encoding} "):
        assert read(table(names, encoding))["id"].tolist() == names.split()


def test_too_little_text_is_refused_with_its_readings(read):
    with pytest.raises(pc.InputError, match=r"encoding=.*'cp1251' \(Cyrillic\) gives 'год'"):
        read(table("год", "cp1251"))


def test_a_close_rival_is_shown(read):
    with pytest.warns(pc.PanelcraftWarning, match="read as cp1252.*cp1254.*'Aydın'"):
        read(table("Aydın", "cp1254"))


def old_stata(label, encoding):
    frame = pd.DataFrame({"id": ["a", "b"], "x": [1.5, 2.5]})
    frame.to_stata(target := io.BytesIO(), version=114, variable_labels={"x": label.encode(encoding).decode("latin-1")})
    return target.getvalue()


def test_the_labels_of_an_old_stata_file(read):
    content = old_stata("Выручка предприятия", "cp1251")
    assert read(content, encoding="cp1251").attrs["labels"] == {"x": "Выручка предприятия"}
    with pytest.warns(pc.PanelcraftWarning, match="read as cp1251"):
        assert read(content).attrs["labels"] == {"x": "Выручка предприятия"}


def test_illegible_labels_do_not_stop_the_data(read):
    with pytest.warns(pc.PanelcraftWarning, match="labels is not clear"):
        frame = read(old_stata("год", "cp1251"))
    assert (frame.x.tolist(), frame.attrs) == ([1.5, 2.5], {})
