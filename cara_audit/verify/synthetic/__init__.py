"""What only a synthetic study needs. The auditor of a fleet can skip this folder.

| File | Holds |
|---|---|
| law, drawn | the law of the scenes, and the banks that it generates |
| freeze | the order of generators that the development cells call for |
| contrasts, gates | the tables that compare policies across environments |
"""
