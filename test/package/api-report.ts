import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import ts from 'typescript'

/** Every export of an installed package, entry by entry, as its declaration without comments. */
export function apiReport(packageDir: string) {
  const { name, exports } = JSON.parse(readFileSync(join(packageDir, 'package.json'), 'utf8'))
  const entries = Object.entries<{ import?: string }>(exports).flatMap(([subpath, target]) =>
    target.import
      ? { title: name + subpath.slice(1), file: join(packageDir, target.import.replace(/js$/, 'd.ts')) }
      : [],
  )
  const program = ts.createProgram(
    entries.map(({ file }) => file),
    { module: ts.ModuleKind.NodeNext },
  )
  const checker = program.getTypeChecker()
  const printer = ts.createPrinter({ removeComments: true })

  const declare = (exported: ts.Symbol) => {
    const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported
    return symbol.declarations.map((node) => {
      // A union such as the error codes is only a `keyof` in its declaration.
      const type =
        ts.isTypeAliasDeclaration(node) && ts.isTypeOperatorNode(node.type) && checker.getTypeAtLocation(node)
      if (type && type.isUnion())
        return `type ${symbol.name} =\n${type.types
          .map((part) => `  | ${checker.typeToString(part)}`)
          .sort()
          .join('\n')}`
      return printer
        .printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
        .replace(/^(export )?(declare )?/, '')
    })
  }
  return entries
    .map(({ title, file }) => {
      const symbols = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)))
      const sorted = symbols.toSorted((a, b) => a.name.localeCompare(b.name, 'en'))
      return `// ${title}\n\n${sorted.flatMap(declare).join('\n')}\n`
    })
    .join('\n')
}
