import { join, relative, sep } from 'node:path'
import ts from 'typescript'
import { root } from '../support/packed.js'

/** Objects of the types declared here never leave the package: not to a user, a library, a peer or a store. */
const INNER = `
  base/clock base/env base/errors channel protocol/dialects content presence room link connection serving context
  storage/contract server/context server/accept server/relay transports/multiplex transports/http/fallback
  transports/websocket/socket testing/transport
`.match(/\S+/g)

/** For each name that src/ uses as a property, the places where it may stand for something that others see. */
export function outerUses() {
  const config = ts.getParsedCommandLineOfConfigFile(join(root, 'tsconfig.build.json'), {}, ts.sys as never)
  const program = ts.createProgram(config.fileNames, config.options)
  const checker = program.getTypeChecker()
  const pathOf = (node: ts.Node) => relative(root, node.getSourceFile().fileName).replaceAll(sep, '/')
  // Whether a class's members are public is for the API report to say.
  const isInner = (node: ts.Node) =>
    ts.isClassLike(node.parent) || ts.isParameter(node)
      ? pathOf(node).startsWith('src/')
      : !ts.isSourceFile(node.parent) && INNER.some((path) => RegExp(`^src/${path}[/.]`).test(pathOf(node)))
  const membersOf = (type: ts.Type | undefined, name: string) =>
    (type?.isUnion() ? type.types : [type]).flatMap((each) => each?.getProperty(name)?.declarations ?? [])

  /** What a name refers to, or nothing if it is no property. */
  function declarationsOf(node: ts.Identifier | ts.StringLiteral): ts.Node[] | undefined {
    const { parent, text } = node
    if (ts.isStringLiteral(node)) return ts.isLiteralTypeNode(parent) ? undefined : []
    if (ts.isExportSpecifier(parent) && !parent.isTypeOnly) return []
    if (ts.isPropertyAccessExpression(parent) && parent.name === node)
      return checker.getSymbolAtLocation(node)?.declarations ?? []
    if (ts.isBindingElement(parent) && (parent.propertyName ?? parent.name) === node)
      return ts.isObjectBindingPattern(parent.parent)
        ? membersOf(checker.getTypeAtLocation(parent.parent), text)
        : undefined
    if (ts.isObjectLiteralElement(parent) && parent.name === node) {
      const expected = membersOf(checker.getContextualType(parent.parent as ts.Expression), text)
      return expected.length ? expected : [parent]
    }
    return undefined
  }

  const uses = new Map<string, string[]>()
  function visit(node: ts.Node) {
    const declarations = (ts.isIdentifier(node) || ts.isStringLiteral(node)) && declarationsOf(node)
    if (declarations) {
      const places = uses.get(node.text) ?? []
      if (!declarations.length || !declarations.every(isInner)) places.push(pathOf(node))
      uses.set(node.text, places)
    }
    ts.forEachChild(node, visit)
  }
  for (const name of config.fileNames) visit(program.getSourceFile(name))
  return uses
}
