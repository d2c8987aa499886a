import { join } from 'node:path'
import ts from 'typescript'
import { root } from '../support/checkout.js'
import { manifestOf } from './versions.js'

/** How a user's project compiles. */
export const OPTIONS = {
  module: ts.ModuleKind.NodeNext,
  strict: true,
  skipLibCheck: true,
  types: ['node'],
  typeRoots: [join(root, 'node_modules/@types')],
}

/** Users pass these back, but only the library makes them, so they may gain members. */
const LIBRARY_MADE = ['ChannelEnd', 'Sender', 'Receiver', 'DocumentStorage', 'StorageWithTools']

type Use = 'passed' | 'got'
const opposite = (use: Use): Use => (use === 'got' ? 'passed' : 'got')

export const isPublic = (node: ts.Node) =>
  !(ts.getCombinedModifierFlags(node as ts.Declaration) & ts.ModifierFlags.NonPublicAccessibilityModifier) &&
  !(node['name'] && ts.isPrivateIdentifier(node['name']))

/** A built package's exports, the imports that name them and their types, and which types users pass or get. */
export function readDeclarations(folder: string) {
  const { name: packageName, exports } = manifestOf(folder)
  const entries = Object.entries<{ import?: string }>(exports).flatMap(([subpath, target]) =>
    target.import
      ? { entry: packageName + subpath.slice(1), file: join(folder, target.import.replace(/js$/, 'd.ts')) }
      : [],
  )
  const program = ts.createProgram(
    entries.map(({ file }) => file),
    OPTIONS,
  )
  const checker = program.getTypeChecker()
  const isOurs = (node: ts.Node) => node.getSourceFile().fileName.startsWith(join(folder, 'dist'))
  const resolve = (symbol?: ts.Symbol) =>
    symbol && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol

  const imports = new Set<string>()
  const exported = new Map<ts.Declaration, string>()
  const uses: Record<Use, Set<ts.Declaration>> = { passed: new Set(), got: new Set() }

  /** Follows types from the functions and classes, to learn which are passed and which are got. */
  function trace(node: ts.Node, use: Use): void {
    if (!isPublic(node)) return
    if (ts.isParameter(node)) return node.type && trace(node.type, opposite(use))
    const reference = ts.isTypeReferenceNode(node)
      ? node.typeName
      : ts.isExpressionWithTypeArguments(node) && node.expression
    for (const declaration of (reference && resolve(checker.getSymbolAtLocation(reference))?.declarations) ||
      []) {
      if (isOurs(declaration)) mark(declaration, use)
      else noteImport(reference)
    }
    node.forEachChild((child) => trace(child, use))
  }

  function mark(declaration: ts.Declaration, use: Use): void {
    if (ts.isClassDeclaration(declaration) || LIBRARY_MADE.includes(exported.get(declaration))) use = 'got'
    if (uses[use].has(declaration)) return
    uses[use].add(declaration)
    trace(declaration, use)
  }

  /** A type from another package is imported as the release imported it. */
  function noteImport(reference: ts.Node): void {
    const [node] = checker.getSymbolAtLocation(reference.getFirstToken() ?? reference)?.declarations ?? []
    const from = ts.findAncestor(node, ts.isImportDeclaration)?.moduleSpecifier['text']
    if (from)
      imports.add(
        `import type ${ts.isNamespaceImport(node) ? node.getText() : `{ ${node.getText().replace(/^type /, '')} }`} from '${from}'`,
      )
  }

  for (const { entry, file } of entries) {
    for (const symbol of checker.getExportsOfModule(
      checker.getSymbolAtLocation(program.getSourceFile(file)),
    )) {
      const { declarations } = resolve(symbol)
      // A name that two entries export must stay in both.
      const alias = exported.has(declarations[0]) ? ` as ${symbol.name}${imports.size}` : ''
      imports.add(`import { ${symbol.name}${alias} } from '${entry}'`)
      for (const declaration of declarations) exported.set(declaration, symbol.name)
    }
  }
  const isValue = (node: ts.Node) => !ts.isInterfaceDeclaration(node) && !ts.isTypeAliasDeclaration(node)
  for (const declaration of exported.keys()) if (isValue(declaration)) mark(declaration, 'got')
  // A type that nothing leads to could be used either way.
  for (const declaration of exported.keys()) {
    if (!uses.got.has(declaration) && !uses.passed.has(declaration))
      for (const use of ['got', 'passed'] as const) mark(declaration, use)
  }

  return { checker, imports, exported, uses, isOurs }
}
