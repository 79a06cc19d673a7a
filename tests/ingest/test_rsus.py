import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from fogplan.errors import InputError
from fogplan.ingest.rsus import read_rsus
from fogplan.settings.places import RsuSettings

CLEAN = "name,lon,lat\nDom,6.9538995,50.9409339\nSüd,6.9538008,50.9431806\n"
PLACES = np.array([[356_250, 5_645_250], [356_250, 5_645_500]])


@pytest.fixture
def read(grid, notes):
    def read_(file=None, area=grid.extent, **settings):
        return read_rsus(
            RsuSettings(file=file, **settings), crs=grid.crs, network=grid, area=area, notes=notes
        )

    return read_


def assert_clean(rsus):
    assert rsus["name"].tolist() == ["Dom", "Süd"]
    assert rsus[["x", "y"]].to_numpy() == pytest.approx(PLACES, abs=0.05)


def test_the_default_is_the_signals_in_the_area(read, notes):
    assert read(area=shapely.box(356_000, 5_645_000, 356_300, 5_646_000))["name"].tolist() == ["B1", "B2"]
    assert notes.counts == {"RSUs outside the region dropped": 2}


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("cp1252"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",") + ";;\n",
        "Masts of 2024,,\nExported on:,2024-01-02,\n\n" + CLEAN.replace("\n", "\n\n"),
        CLEAN.replace("name,lon,lat", " NAME , Longitude (°) , Latitude (°)"),
        CLEAN.replace("name,lon,lat\n", "").replace(",", "   "),
        CLEAN.replace("ü", "u\u0308") + "Total,13.9,101.9\n",
        "# name lon lat\n" + CLEAN.replace(",", " ").split("\n", 1)[1],
        'lat,lon,name\n"50,9409339","6,9538995",Dom\n"50,9431806","6,9538008",Süd\n',
        "id,wkt\nDom,POINT (6.9538995 50.9409339)\nSüd,point(6.9538008 50.9431806)\n",
        '<a><poi id="Dom" x="250" y="250"/><poi id="Süd" lon="6.9538008" lat="50.9431806"/></a>',
    ],
    ids=range(13),
)
def test_a_list_reads_the_same_however_it_was_saved(read, save, content):
    assert_clean(read(save(content)))


@pytest.mark.parametrize(
    ("frame", "rows"),
    [
        ("koln-trace", "Dom 13751 14525\nSüd 13751 14775"),
        ("network", "Dom 250 250\nSüd 250 500"),
        ("EPSG:32632", "Dom;356.250,0;5.645.250,0\nSüd;356.250,0;5.645.500,0"),
        ("EPSG:32632", 'Dom,"356,250.0","5,645,250"\nSüd,"356,250.0","5,645,500"'),
    ],
)
def test_metres_need_their_frame(read, save, frame, rows):
    assert_clean(read(save(rows), frame=frame))
    with pytest.raises(InputError, match=r"rsus\.frame"):
        read(save(rows))


@pytest.mark.parametrize(
    ("name", "crs"), [("a.geojson", 4326), ("a.gpkg", 3857), ("a.shp", 31467), ("a.shp.zip", 25832)]
)
def test_gis_files_come_from_any_crs(read, tmp_path, name, crs):
    sites = gpd.GeoDataFrame({"name": ["Dom", "Süd"]}, geometry=shapely.points(PLACES), crs=32632)
    sites.to_crs(crs).to_file(tmp_path / name, driver="ESRI Shapefile" if "shp" in name else None)
    assert_clean(read(tmp_path / name))


def test_a_workbook_with_notes_and_a_title(read, save, tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"Notes": ["from the survey"]}).to_excel(book, sheet_name="About", index=False)
        pd.read_csv(save(CLEAN)).to_excel(book, sheet_name="Masts", index=False, startrow=2, startcol=1)
    assert_clean(read(tmp_path / "a.xlsx"))
    with pytest.raises(InputError, match="About, Masts"):
        read(tmp_path / "a.xlsx", layer="Poles")


def test_columns_can_be_named_and_swapped(read, save):
    assert_clean(read(save(CLEAN.replace("name,lon,lat", "a,b,c")), columns={"id": "A", "x": 2, "y": "c"}))
    swapped = save(CLEAN.replace("lon,lat", "lat,lon"))
    with pytest.raises(InputError, match="swapped"):
        read(swapped)
    assert_clean(read(swapped, swap_xy=True))


def test_filter_merge_and_status(read, save, notes):
    path = save(
        "id,x,y,use,status,node_type\n"
        "a,300,300,Mobile,,\na,300,300,mobile,Installed,rsu-large\n"
        "b,304,300,mobile,,\nb,500,500,mobile,,\n"
        "c,600,600,mobile,barred,\nd,700,700,radio,,\ne,,,mobile,,\nf,900,900,mobile,,\n"
    )
    rsus = read(path, frame="network", where={"use": "mobile"})
    assert rsus[["name", "status", "node_type"]].to_numpy().tolist() == [
        ["a", "installed", "rsu-large"],
        ["b", "candidate", ""],
        ["b#2", "candidate", ""],
    ]
    assert list(notes.counts.values()) == [1] * 5  # filtered, no position, merged, outside, barred
    assert read(path, frame="network", where={"use": "mobile"}, merge_m=5)["x"].tolist() == [356_300, 356_500]


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        (CLEAN + "Nord,6.95x,50.94\n", {}, "line 4: '6.95x' is not a number"),
        (CLEAN + "Nord,6.95\n", {}, "line 4: 2 values where 3"),
        (CLEAN + '"Nord,6.95,50.94\nOst,6.95,50.94\n', {}, "line 4: a quotation mark"),
        (CLEAN + "x" * 140_000, {}, "line 4: longer than"),
        ("Nord,6.95x,50.94\nOst,6.95,50.94\n", {}, "line 1: '6.95x'"),
        ("a,b,c\nDom,6.95,50.94\n", {}, "rsus.columns.*a, b, c"),
        (CLEAN, {"frame": "koln-trace"}, "wrong frame"),
        (CLEAN, {"where": {"name": "West"}}, "no row passes.*'Dom'"),
        (CLEAN, {"where": {"kind": "mast"}}, "no column 'kind'"),
        ("lon,lat,status\n6.954,50.94,barred\n6.955,50.94,instaled\n", {}, "line 3: 'instaled' is no status"),
        ("", {}, "no row with coordinates"),
    ],
    ids=range(11),
)
def test_a_bad_list_is_refused(read, save, content, settings, message):
    with pytest.raises(InputError, match=message):
        read(save(content), **settings)


def test_the_real_lists(read, grid, shared_data):
    around = grid.extent.buffer(50_000)
    assert len(read(shared_data / "cologne-gis/antennas.csv", around, where={"type": "Mobilfunk"})) == 1221
    assert len(read(shared_data / "koln/koln_bs.txt", around, frame="koln-trace")) == 247


def test_a_number_in_a_name_is_no_column(read, save):
    rsus = read(save("name\tx\ty\nMast 7\t250\t260\nMast 8\t250\t500\n"), frame="network")
    assert rsus["name"].tolist() == ["Mast 7", "Mast 8"]


def test_a_list_and_the_junctions_combine(read, save, grid):
    owned = save("name,x,y,status,channel,site_per_year\nhall,262,260,installed,2,600\nyard,125,10,,,\n")
    rsus = read(owned, frame="network", at="junctions").set_index("name")
    assert set(rsus.index) == {"hall", "yard", *grid.junctions["name"]} - {"B1"}
    assert rsus[["channel", "site_per_year"]].dropna(how="all").to_dict("index") == {
        "hall": {"channel": 2, "site_per_year": 600}
    }


def test_an_earlier_purchase_gives_its_fixed_sites_and_what_is_installed(read, save, notes):
    rows = "name,kind,x,y,installed\nmast,rsu,250,250,True\nnew,rsu,0,250,False\n7,bus,250,0,False\n"
    rsus = read(save(rows), frame="network")
    assert rsus[["name", "status"]].to_numpy().tolist() == [["mast", "installed"], ["new", "candidate"]]
    assert notes.counts == {"buses and taxis in the list of RSUs left out": 1}


@pytest.mark.parametrize("installed", ["2004", "yes"])
def test_an_inventory_means_other_things_by_kind_and_installed(read, save, installed):
    rows = f"name,kind,x,y,installed,channel\na,bus,250,250,{installed},auto\nb,tram,0,250,{installed},6\n"
    assert read(save(rows), frame="network")["status"].tolist() == ["candidate"] * 2


@pytest.mark.parametrize("others", ["", "East,600,50\n", "East,600,50\nWest,30,50\n"])
def test_a_site_may_be_called_total(read, save, others):
    assert (
        "Total"
        in read(save(f"name,x,y\nNorth,0,50\nTotal,500,50\n{others}"), frame="network")["name"].tolist()
    )
