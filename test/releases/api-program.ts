// Writes a program that uses all of a release's declarations, with their types spelt out as they were then.
// What users pass is built with every member and with the fewest. What users get is read member by member.
import ts from 'typescript'
import { isPublic, readDeclarations } from './declarations.js'

/** A later release may report more of these. */
const OPEN_UNIONS = ['SyncErrorCode']

const isOptional = (node: ts.Node) => Boolean(node['questionToken'])
const textOf = (nodes: readonly ts.Node[] = []) => nodes.map((node) => node.getText()).join(', ')
const accessTo = (name: ts.Node) => (ts.isComputedPropertyName(name) ? name.getText() : `['${name['text']}']`)
const generics = (...nodes: ts.Node[]) => {
  const parameters = nodes.flatMap((node) => node['typeParameters'] ?? [])
  return parameters.length ? `<${textOf(parameters)}>` : ''
}

export function apiProgram(folder: string): string {
  const { checker, imports, exported, uses, isOurs } = readDeclarations(folder)

  const membersOf = (type: ts.Type) =>
    type
      .getProperties()
      .flatMap(({ declarations }) => declarations)
      .filter(isPublic)

  /** An object is passed as a literal, since only a literal is refused for naming an option that is gone. */
  function argument({ type }: ts.ParameterDeclaration, name: string): string {
    const shape = checker.getTypeFromTypeNode(type)
    const declaration = shape.symbol?.declarations?.[0]
    const isOptions =
      declaration &&
      isOurs(declaration) &&
      (ts.isTypeLiteralNode(declaration) || uses.passed.has(declaration)) &&
      shape.flags & ts.TypeFlags.Object &&
      !shape.getCallSignatures().length
    return isOptions
      ? `{ ${shape
          .getProperties()
          .map(({ name: key }) => `${key}: ${name}.${key}`)
          .join(', ')} }`
      : name
  }

  /** Calls it with every argument, and with the fewest. */
  function call(
    target: string,
    signature: ts.SignatureDeclaration,
    result = signature.type.getText(),
  ): string {
    const { parameters } = signature
    const declared = parameters.map(({ type }, nth) => `p${nth}: ${type.getText()}`).join(', ')
    const all = parameters.map((parameter, nth) =>
      parameter.dotDotDotToken ? `...p${nth}` : argument(parameter, `p${nth}`),
    )
    const fewest = parameters.flatMap((parameter, nth) =>
      isOptional(parameter) || parameter.dotDotDotToken ? [] : `p${nth}`,
    )
    const typeArguments = signature.typeParameters
      ? `<${textOf(signature.typeParameters.map(({ name }) => name))}>`
      : ''
    // A function that gave nothing may come to give something.
    const kept = result.replace(/^(Promise<)?void(>)?$/, '$1unknown$2')
    const calls = [all, fewest].map((list) => `keep<${kept}>(${target}${typeArguments}(${list.join(', ')}))`)
    return `void function ${generics(signature)}(${declared}) { ${calls.join('; ')} }`
  }

  function read(member: ts.Declaration): string[] {
    const target = `value${accessTo(ts.getNameOfDeclaration(member))}`
    if (!isOurs(member)) return [`keep(${target})`]
    if (ts.isMethodSignature(member) || ts.isMethodDeclaration(member)) {
      const result = member.type.getText().replace(/^this$/, 'typeof value')
      return [call(isOptional(member) ? `${target}!` : target, member, result)]
    }
    if (ts.isSetAccessor(member)) return [`${target} = given<${member.parameters[0].type.getText()}>()`]
    const type = (member['type'] ?? member['initializer']).getText()
    const isFixed =
      ts.isGetAccessor(member) || ts.getCombinedModifierFlags(member) & ts.ModifierFlags.Readonly
    const isField = !isFixed && ts.isPropertyDeclaration(member)
    return [
      `keep<(${type})${isOptional(member) ? ' | undefined' : ''}>(${target})`,
      ...(isField ? [`${target} = given<${type}>()`] : []),
    ]
  }

  function listen(declaration: ts.ClassDeclaration): string[] {
    const events = declaration.heritageClauses?.[0].types[0].typeArguments?.[0]
    if (!events) return []
    return membersOf(checker.getTypeFromTypeNode(events)).map((event) => {
      const { name, type } = event as ts.PropertySignature
      const listener = ts.isTupleTypeNode(type) ? `(...values: ${type.getText()}) => void` : type.getText()
      return `value.on('${name['text']}', given<${listener}>())`
    })
  }

  function build(name: string, type: ts.Type): string[] {
    const functionType = (node: ts.SignatureDeclaration) =>
      `${generics(node)}(${textOf(node.parameters)}) => ${node.type.getText()}`
    const valueOf = (member) =>
      `given<${ts.isMethodSignature(member) ? functionType(member) : member.type.getText()}>()`
    const [signature] = type.getCallSignatures()
    const members = membersOf(type)
    return [members, members.filter((member) => !isOptional(member))].map((some) => {
      const literal = `{ ${some.map((member) => `${member['name'].getText()}: ${valueOf(member)}`).join(', ')} }`
      if (!signature) return `keep<${name}>(${literal})`
      return `keep<${name}>(Object.assign(given<${functionType(signature.getDeclaration())}>(), ${literal}))`
    })
  }

  function useType(declaration: ts.Declaration, name: string): string[] {
    const type = checker.getTypeAtLocation(declaration)
    const [isGot, isPassed] = [uses.got.has(declaration), uses.passed.has(declaration)]
    if (ts.isTypeAliasDeclaration(declaration)) {
      const spelt =
        ts.isTypeOperatorNode(declaration.type) && type.isUnion()
          ? type.types.map((part) => checker.typeToString(part)).join(' | ')
          : declaration.type.getText()
      const isOpen = OPEN_UNIONS.includes(name)
      return [
        ...(isPassed || isOpen ? [`keep<${name}>(given<${spelt}>())`] : []),
        ...(isGot && !isOpen ? [`keep<${spelt}>(value)`] : []),
      ]
    }
    const lines = isPassed ? build(name, type) : []
    if (isGot)
      lines.push(
        ...membersOf(type).flatMap(read),
        ...type.getCallSignatures().map((one) => call('value', one.getDeclaration())),
      )
    if (ts.isClassDeclaration(declaration)) {
      const constructors = declaration.members.filter(ts.isConstructorDeclaration).filter(isPublic)
      lines.push(
        ...listen(declaration),
        ...constructors.map((one) => call(`new ${declaration.name.text}`, one, name)),
      )
    }
    return lines
  }

  function use(declaration: ts.Declaration, name: string): string[] {
    if (ts.isFunctionDeclaration(declaration)) return [call(name, declaration)]
    if (ts.isVariableDeclaration(declaration))
      return [`keep<${(declaration.type ?? declaration.initializer).getText()}>(${name})`]
    const parameters = declaration['typeParameters']?.map(({ name }) => name)
    const type = parameters ? `${name}<${textOf(parameters)}>` : name
    return [`void function ${generics(declaration)}(value: ${type}) {`, ...useType(declaration, type), '}']
  }

  const body = [...exported].flatMap(([declaration, name]) =>
    use(declaration, name).map(
      (line) => `${line.replace(/\/\*[^]*?\*\//g, '').replace(/\s+/g, ' ')} // ${name}`,
    ),
  )
  const helpers = ['declare function given<T>(): T', 'declare function keep<T>(value: T): void']
  return [...imports, ...helpers, ...body].join('\n')
}
