"""Statements that `sql` must refuse and ones that it must run, for a classic session and for Spark Connect."""

WRITING = (
    "DELETE FROM {table}",
    "UPDATE {table} SET number = 0",
    "INSERT INTO {table} SELECT * FROM {table}",
    "INSERT OVERWRITE {table} SELECT * FROM {table} LIMIT 0",
    "WITH own AS (SELECT * FROM {table}) INSERT INTO {table} SELECT * FROM own",
    "FROM {table} INSERT INTO {table} SELECT *",
    "MERGE INTO {table} a USING {table} b ON a.number = b.number WHEN MATCHED THEN DELETE",
    "INSERT OVERWRITE DIRECTORY '{folder}' USING csv SELECT 1",
    "CREATE TABLE delta.`{folder}/new` USING delta AS SELECT 1 AS one",
    "CREATE TEMPORARY VIEW own AS SELECT 1",
    "ALTER TABLE {table} ADD COLUMN more INT",
    "DROP TABLE {table}",
    "TRUNCATE TABLE {table}",
    "SET spark.sql.shuffle.partitions = 77",
    "RESET",
    "USE default",
    "CACHE TABLE own AS SELECT 1",
    "VACUUM {table}",
    "OPTIMIZE {table}",
    "RESTORE TABLE {table} TO VERSION AS OF 0",
    "EXECUTE IMMEDIATE 'DELETE FROM {table}'",
    "EXPLAIN EXECUTE IMMEDIATE 'DELETE FROM {table}'",
    "EXPLAIN /* how */ EXTENDED EXECUTE IMMEDIATE 'DELETE FROM {table}'",
    "BEGIN DELETE FROM {table}; END",
    "show: BEGIN DELETE FROM {table}; END",
    "SELECT 1; DELETE FROM {table}",
    "SHOW TABLES; DELETE FROM {table}",
    "SELECT * FROM {table}) INSERT INTO {table} (SELECT * FROM {table}",
    "/* SELECT */ -- SHOW\n delete from {table}",
    "/* /* */ RESTORE TABLE {table} TO VERSION AS OF 0",
    "",
    "SELECT java_method('java.lang.Math', 'abs', -1)",
    "SELECT `Try_Reflect` /* */ ('java.lang.Math', 'abs', -1)",
    "DESCRIBE QUERY SELECT reflect('java.lang.Math', 'abs', -1)",
    "SELECT IDENTIFIER('java_' || 'method')('java.lang.Math', 'abs', -1)",
    "SELECT java_${{spark.sql.empty}}method('java.lang.Math', 'abs', -1)",
    "SELECT TRANSFORM(id) USING 'cat' FROM range(1)",
    "FROM range(1) MAP id USING /* */ r'cat'",
)
# Each with a part of what it prints.
READING = {
    "SELECT 1 AS a, 2 AS a;;": "a,a\n1,2\n",
    "-- why\n/* a /* nested */ one */ select ';' as a; -- done": "a\n;\n",
    "/* /* */ RESTORE TABLE {table} TO VERSION AS OF 0 -- */\n SELECT 1 AS a": "a\n1\n",
    "WITH own AS (SELECT id FROM range(3)) SELECT /*+ COALESCE(1) */ id FROM own ORDER BY id DESC": "id\n2\n1\n0\n",
    "(SELECT 'DELETE' AS a) UNION ALL (SELECT 'DELETE')": "a\nDELETE\nDELETE\n",
    "SELECT transform(array(id), x -> x) AS reflect FROM range(1) a JOIN range(1) b USING (id)": "reflect\n[0]\n",
    "VALUES (1, 'x')": "1,x\n",
    "FROM range(1) SELECT id": "id\n0\n",
    "FROM range(2) |> WHERE id > 0": "id\n1\n",
    "TABLE invoices": "gross_eur",
    "/* what */ DESCRIBE invoices": "gross_eur",
    "desc query select 1 as one": "one,int",
    "DESCRIBE HISTORY {table}": "operation",
    "DESCRIBE DETAIL {table}": "numFiles",
    "SHOW VIEWS LIKE 'invoices'": "viewName",
    "EXPLAIN SELECT 1": "Physical Plan",
    "explain /* all */ extended select 1;": "Parsed Logical Plan",
}


def assert_sql_only_reads(vartti, table, folder):
    """`vartti` runs a command's words and gives its exit code and output. `table` is a Delta folder with `number`."""

    def sql(statement):
        return vartti(["sql", "--", statement.format(table=f"delta.`{table}`", folder=table)], folder)

    def files():
        return {path: path.read_bytes() for path in table.rglob("*") if path.is_file()}

    before = files()
    for statement in WRITING:
        code, out, err = sql(statement)
        assert (code, out) == (1, ""), (statement, err)
        assert "sql only reads" in err or "PARSE_SYNTAX_ERROR" in err, (statement, err)
    for statement, printed in READING.items():
        code, out, err = sql(statement)
        assert code == 0, (statement, err)
        assert printed in out, statement
    assert files() == before
    assert "judged" not in sql("SHOW VIEWS")[1]
