// `tsc --checkJs` for the files that tsconfig.json includes. Plain `tsc` would also report on the older scripts that they import.
import ts from "typescript";

const host = { getCanonicalFileName: (name) => name, getCurrentDirectory: ts.sys.getCurrentDirectory, getNewLine: () => "\n" };
const { fileNames, options, errors } = ts.parseJsonConfigFileContent(ts.readConfigFile("tsconfig.json", ts.sys.readFile).config, ts.sys, ".");
const program = ts.createProgram(fileNames, options);
const faults = [...errors, ...fileNames.flatMap((name) => ts.getPreEmitDiagnostics(program, program.getSourceFile(name)))];
console.log(ts.formatDiagnostics(faults, host) || `The types of ${fileNames.length} scripts are sound.`);
process.exitCode = faults.length ? 1 : 0;
