"""Private. What a study returns, and how that is shown and stored.

The files here hold the classes that users get, such as `Result`. Each is built on a plain class in `data/`,
and adds the methods that print, plot, report and store it. The folders do that work, and know only the plain
classes. Imports point down this list:

    report      the HTML page
    plots       figures
    summaries   sentences and short tables
    storage     folders of Parquet files, and CSV
    data        the tables of each kind of study
    statistics  intervals, bands and the verdict, on bare arrays and frames
"""
