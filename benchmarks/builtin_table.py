"""Check the built-in table's terms and genes against public databases, and list what they do not bear out.

python benchmarks/builtin_table.py DATA

DATA/databases holds cell_ontology.tsv.gz (cl_id, label, parents, deprecated), orthologues.tsv.gz from Ensembl's
BioMart, synonyms.tsv.gz from NCBI Gene (symbol, synonym), and the Cell Marker Accordion as accordion.tsv.gz.
The databases have errors and gaps too, so what is listed calls for a look, and need not be wrong.
"""

import sys
from pathlib import Path

import pandas as pd

import scap_scanpy

TABLES = Path(scap_scanpy.__file__).with_name("data")


def read(path):
    return pd.read_csv(path, sep="\t", dtype=str).fillna("")


def report(claim, borne_out):
    """`borne_out` says of each item whether the claim holds."""
    others = [item for item, holds in borne_out.items() if not holds]
    print(f"\n{claim}: {len(borne_out) - len(others):,} of {len(borne_out):,}")
    if others:
        print("    not:", "; ".join(others))


def check_terms(types, ontology):
    current = ontology[ontology["deprecated"] == "False"].set_index("cl_id")
    terms = types.set_index("cell_type")["ontology_term_id"]
    report("Terms that are current", terms.isin(current.index).to_dict())

    def above(term):
        parents = current["parents"].get(term, "").split("|")
        return {one for parent in parents if parent for one in {parent, *above(parent)}}

    subtypes = types[types["parent"] != ""]
    report(
        "Parents that are ancestors in the ontology too",
        {row.cell_type: terms[row.parent] in above(row.ontology_term_id) for row in subtypes.itertuples()},
    )


def check_genes(genes, orthologues, synonyms):
    for species, symbol, id_column in [
        ("human", "Gene name", "Gene stable ID"),
        ("mouse", "Mouse gene name", "Mouse gene stable ID"),
    ]:
        ids = orthologues.groupby(symbol)[id_column].agg(set)
        own = genes[genes[species].isin(ids.index) & (genes[species] != "")]
        pairs = zip(own[species], own[f"{species}_id"], strict=True)
        report(
            f"Ids of {species} genes that agree, where BioMart has one", {gene: id in ids[gene] for gene, id in pairs}
        )

    known_pairs = set(zip(orthologues["Gene name"], orthologues["Mouse gene name"], strict=True))
    pairs = [(row.human, row.mouse) for row in genes.itertuples() if row.human and row.mouse]
    report(
        "Orthologues that share a name, or that BioMart pairs",
        {f"{one} {other}": one.upper() == other.upper() or (one, other) in known_pairs for one, other in pairs},
    )

    aliases = set(zip(synonyms["symbol"].str.upper(), synonyms["synonym"].str.upper(), strict=True))
    aliases |= {(synonym, symbol) for symbol, synonym in aliases}
    report(
        "Other symbols that NCBI Gene has",
        {
            name: any((symbol.upper(), name.upper()) in aliases for symbol in (row.human, row.mouse))
            for row in genes.itertuples()
            for name in row.other_symbols.split("; ")
            if name
        },
    )


def check_markers(accordion):
    listed = accordion[accordion["marker_type"] == "positive"]
    listed = listed["marker"].str.upper().groupby(listed["CL_ID"]).agg(set)
    table = pd.concat(map(scap_scanpy.builtin_markers, ["human", "mouse"])).query("sign > 0")
    table = table[table["ontology_term_id"].isin(listed.index)].assign(gene=lambda rows: rows["gene"].str.upper())
    table = table.drop_duplicates(["cell_type", "gene"])
    agrees = pd.Series([row.gene in listed[row.ontology_term_id] for row in table.itertuples()], table["cell_type"])
    print(f"\nMarkers that the Accordion has for the same term: {agrees.sum():,} of {len(agrees):,}")
    report("Types with such a marker, of those that it has", agrees.groupby(level=0).any().to_dict())


if __name__ == "__main__":
    folder = Path(sys.argv[1]) / "databases"
    check_terms(read(TABLES / "cell_types.tsv"), read(folder / "cell_ontology.tsv.gz"))
    check_genes(read(TABLES / "genes.tsv"), read(folder / "orthologues.tsv.gz"), read(folder / "synonyms.tsv.gz"))
    check_markers(read(folder / "accordion.tsv.gz"))
